#!/usr/bin/env bash
# Builds .venv with the extras named as arguments, at the versions of requirements.lock.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh

other_routes="Use conda or Docker: see docs/installation.md."
[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "DOLFINx has a wheel for Linux x86-64 alone, and this is $(uname -sm). $other_routes"
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "another C library")
[[ $glibc =~ ^glibc\ 2\.([0-9]+) ]] && [ "${BASH_REMATCH[1]}" -ge 34 ] ||
    fail "DOLFINx's wheel needs glibc 2.34 or later, and this system has $glibc. $other_routes"

# An environment holds absolute paths, so one that was moved, or has lost its Python, is rebuilt.
is_sound() {
    is_recent .venv/bin/python && [ -x .venv/bin/pip ] && grep -qF "$(pwd -P)/.venv" .venv/bin/pip
}

is_of_chosen_python() {
    local print_home='import sys; print(sys.base_prefix)'
    [ -z "${PYTHON:-}" ] ||
        [ "$("$PYTHON" -c "$print_home" 2>/dev/null)" = "$(.venv/bin/python -c "$print_home")" ]
}

if is_sound && is_of_chosen_python; then
    require_system .venv/bin/python
else
    python=$(find_python)
    require_system "$python"
    echo "Creating .venv with $("$python" --version)"
    "$python" -m venv --clear "$(pwd -P)/.venv"
fi

# The stamp is written last, so an installation that was cut short goes on next time.
stamp=.venv/installed
checksum=$(cat pyproject.toml requirements.lock | cksum)
is_installed() {
    local line
    for line in "$checksum" "$@"; do
        grep -qsxF "$line" $stamp || return 1
    done
    [ -x .venv/bin/fem-tumour ] && [ -x .venv/bin/mpirun ]
}
is_installed "$@" && exit

rm -f $stamp
extras=$(IFS=,; echo "$*")
echo "Installing fem-tumour[$extras] into .venv. The first time takes a few minutes."
.venv/bin/python -m pip install --quiet --disable-pip-version-check \
    --constraint requirements.lock --editable ".[$extras]" ||
    fail "pip could not install the packages; its reason is above." \
        "Check the network and the free disk space, then run \`make install\` again." \
        "After a change to pyproject.toml, run \`make lock\` first."
.venv/bin/python -c 'from mpi4py import MPI; import dolfinx, gmsh' ||
    fail "DOLFINx or gmsh was installed but does not load; the reason is above." \
        "See docs/installation.md."
printf '%s\n' "$checksum" "$@" >$stamp
echo "Installed. Run .venv/bin/fem-tumour, or put it on PATH with \`source .venv/bin/activate\`."
