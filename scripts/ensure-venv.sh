#!/bin/sh
# Makes .venv with $PYTHON, unless a sound one is there. Touches .venv/ready if it needs filling.
set -eu
oldest=$(sed -n 's/^requires-python = ">=\(.*\)"/\1/p' pyproject.toml)
python=${PYTHON:-python3}

fail() { echo "$*" >&2; exit 1; }
version_of() { "$@" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null; }
new_enough() { [ "${1%.*}" -eq "${oldest%.*}" ] && [ "${1#*.}" -ge "${oldest#*.}" ]; }

# The Python that makes .venv must not be the one inside it, which make puts first on the PATH.
outside=
IFS=:
for folder in $PATH; do
  [ "$folder" -ef .venv/bin ] || outside=${outside:+$outside:}$folder
done
unset IFS
PATH=$outside

check_python() {
  mend="Name one with, for instance: make PYTHON=python$oldest"
  wanted=$(version_of "$python") \
    || fail "$python does not run. pyprimodal needs Python $oldest or later. $mend"
  new_enough "$wanted" \
    || fail "$python is Python $wanted, but pyprimodal needs $oldest or later. $mend"
}

# A .venv that was moved or copied still starts, but its scripts point to the old place.
pip_is_its_own() {
  place=$(.venv/bin/pip --version 2>/dev/null | sed -n 's/^pip [^ ]* from \(.*\) (python .*/\1/p')
  [ "$place" -ef ".venv/lib/python$present/site-packages/pip" ]
}

[ -z "${PYTHON:-}" ] || check_python
if ! present=$(version_of .venv/bin/python); then fault="its Python does not run"
elif ! new_enough "$present"; then fault="it has Python $present"
elif ! pip_is_its_own; then fault="it was moved, or has no working pip"
else
  [ "${wanted:-$present}" = "$present" ] \
    || echo "Keeping .venv, which has Python $present. To use $python, first run: make clean"
  [ -e .venv/ready ] && [ -e .venv/bin/pyprimodal ] || touch .venv/ready
  exit 0
fi

check_python
[ ! -e .venv ] || echo "Replacing .venv, because $fault."
rm -rf .venv build/kernels
"$python" -m venv .venv \
  || fail "$python could not make .venv. On Debian or Ubuntu: sudo apt-get install python$wanted-venv"
touch .venv/ready
