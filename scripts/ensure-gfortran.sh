#!/bin/sh
# Installs gfortran with the system's package manager, if it is missing and that is allowed.
set -eu
has() { command -v "$1" >/dev/null; }

# FC is a command line, which may hold flags or a wrapper: "gfortran -m64", "ccache gfortran".
eval "set -- ${FC:-gfortran}"
has "$1" && exit 0
if [ "$1" != gfortran ]; then
  echo "FC names $1, which is not found. Correct FC, or unset it to use gfortran." >&2
  exit 1
fi

if has apt-get; then install="apt-get update -qq; apt-get install -y -qq gfortran"
elif has dnf; then install="dnf install -y gcc-gfortran"
elif has pacman; then install="pacman -S --noconfirm gcc-fortran"
elif has zypper; then install="zypper install -y gcc-fortran"
elif has apk; then install="apk add gfortran musl-dev"
elif has brew; then install="brew install gcc"
else
  echo "gfortran is missing. Install it, for instance with: conda install gfortran" >&2
  exit 1
fi

echo "gfortran is missing. Installing it with: $install"
export DEBIAN_FRONTEND=noninteractive
if [ "$(id -u)" -eq 0 ] || [ "${install%% *}" = brew ]; then
  sh -c "$install" && exit 0
elif has sudo && { [ -t 0 ] || sudo -n true 2>/dev/null; }; then
  sudo sh -c "$install" && exit 0
fi
echo "That did not work. Type this, then run make again: sudo sh -c '$install'" >&2
exit 1
