# What fem-tumour needs from the system. The other scripts source this file.

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# The versions that the lock has been tried with come first.
python_candidates() {
    local version pyenv=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for version in 3.12 3.13 3 3.14; do
        type -ap "python$version" || true
        printf '%s\n' "$pyenv/versions/$version".*/bin/python3
        uv python find --system "$version" 2>/dev/null || true
    done
}

find_python() {
    local python
    if [ -n "${PYTHON:-}" ]; then
        is_recent "$PYTHON" ||
            fail "PYTHON=$PYTHON is not Python 3.12 or later. Name another, or leave it out."
        echo "$PYTHON"
        return
    fi
    while read -r python; do
        if is_recent "$python" </dev/null; then
            echo "$python"
            return
        fi
    done <<<"$(python_candidates)"
    fail "no Python 3.12 or later was found on PATH, in pyenv or in uv. Install one with" \
        "\`uv python install 3.12\` or \`pyenv install 3.12\`," \
        "or name yours: \`make install PYTHON=/path/to/python\`."
}

has_compiler() {
    local compiler
    for compiler in ${CC:+"$CC"} gcc cc clang; do
        echo '#include <math.h>' | $compiler -fsyntax-only -x c - 2>/dev/null && return
        [ -z "${CC:-}" ] || fail "CC=$CC does not compile C. Name another compiler, or unset CC."
    done
    return 1
}

# A line for each missing part: its Debian package, its Fedora package, and what it is.
missing_parts() {
    has_compiler || printf '%s\n' "gcc gcc a C compiler" "libc6-dev glibc-devel the C headers"
    "$1" - <<'PYTHON'
import ctypes, importlib.util, os, sys, sysconfig

python = "python{}.{}".format(*sys.version_info)
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print(f"{python}-dev {python}-devel Python's headers")
if not importlib.util.find_spec("ensurepip"):
    print(f"{python}-venv {python}-libs Python's venv")
# gmsh links to these even where there is no screen.
for library, packages in {
    "libGLU.so.1": "libglu1-mesa mesa-libGLU",
    "libGL.so.1": "libgl1 libglvnd-glx",
    "libXrender.so.1": "libxrender1 libXrender",
    "libXcursor.so.1": "libxcursor1 libXcursor",
    "libXft.so.2": "libxft2 libXft",
    "libXinerama.so.1": "libxinerama1 libXinerama",
    "libgomp.so.1": "libgomp1 libgomp",
}.items():
    try:
        ctypes.CDLL(library)
    except OSError:
        print(packages, library)
PYTHON
}

can_use_apt() {
    [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null
}

apt_install() {
    echo "Installing system packages with apt-get, as root: $*"
    # One unreachable source does not mean that the packages are out of reach.
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y \
        -o DPkg::Lock::Timeout=120 --no-install-recommends "$@" >/dev/null
}

require_system() {
    local missing parts
    missing=$(missing_parts "$1") || exit 1
    if [ -n "$missing" ] && can_use_apt; then
        apt_install $(cut -d' ' -f1 <<<"$missing") || true
        missing=$(missing_parts "$1") || exit 1
    fi
    [ -n "$missing" ] || return 0

    parts=$(cut -d' ' -f3- <<<"$missing" | paste -sd, | sed 's/,/, /g')
    fail "the system lacks $parts.
  On Debian or Ubuntu: sudo apt install $(cut -d' ' -f1 <<<"$missing" | paste -sd' ')
  On Fedora or RHEL:   sudo dnf install $(cut -d' ' -f2 <<<"$missing" | paste -sd' ')
Then run \`make install\` again. Without root, use conda: see docs/installation.md."
}

# Where there is no uv, one is installed for as long as the script runs.
require_uv() {
    command -v uv >/dev/null && return
    local python
    python=$(find_python)
    uv_home=$(mktemp -d)
    trap 'rm -rf "$uv_home"' EXIT
    "$python" -m venv "$uv_home"
    "$uv_home/bin/python" -m pip install --quiet --disable-pip-version-check uv
    PATH=$uv_home/bin:$PATH
}
