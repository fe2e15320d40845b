#!/bin/sh
# Installs the compiler $1, gfortran or g++, with the system's package manager, if it is missing.
set -eu
has() { command -v "$1" >/dev/null; }

compiler=$1
if [ "$compiler" = gfortran ]; then
  # FC is a command line, which may hold flags or a wrapper: "gfortran -m64", "ccache gfortran".
  eval "set -- ${FC:-gfortran}"
  suse=gcc-fortran fedora=gcc-gfortran arch=gcc-fortran conda=gfortran
else
  suse=gcc-c++ fedora=gcc-c++ arch=gcc conda=gxx
fi
has "$1" && exit 0
if [ "$1" != "$compiler" ]; then
  echo "FC names $1, which is not found. Correct FC, or unset it to use gfortran." >&2
  exit 1
fi

if has apt-get; then install="apt-get update -qq; apt-get install -y -qq $compiler"
elif has dnf; then install="dnf install -y $fedora"
elif has pacman; then install="pacman -S --noconfirm $arch"
elif has zypper; then install="zypper install -y $suse"
elif has apk; then install="apk add $compiler musl-dev"
elif has brew; then install="brew install gcc"
else
  echo "$compiler is missing. Install it, for instance with: conda install $conda" >&2
  exit 1
fi

echo "$compiler is missing. Installing it with: $install"
export DEBIAN_FRONTEND=noninteractive
if [ "$(id -u)" -eq 0 ] || [ "${install%% *}" = brew ]; then
  sh -c "$install" && exit 0
elif has sudo && { [ -t 0 ] || sudo -n true 2>/dev/null; }; then
  sudo sh -c "$install" && exit 0
fi
echo "That did not work. Type this, then run make again: sudo sh -c '$install'" >&2
exit 1
