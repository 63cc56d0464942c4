# Sourced by every script in ci/. Moves to the root of the checkout and defines the set-up steps.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
ROOT=$PWD
PYTHON=${PYTHON:-python3}
export PIP_DISABLE_PIP_VERSION_CHECK=1
# Python compiles the modules that it imports, once. pip would compile all of NumPy and SciPy.
export PIP_COMPILE=0
unset PYTHONDONTWRITEBYTECODE

say() { printf '== %s\n' "$*" >&2; }

# need PACKAGES CHECK...: installs the Debian PACKAGES unless the command CHECK succeeds.
need() {
    local packages=$1 as_root=
    shift
    "$@" >/dev/null 2>&1 && return
    if ! command -v apt-get >/dev/null; then
        echo "Please install your system's equivalent of these Debian packages: $packages" >&2
        exit 1
    fi
    say "installing $packages"
    [ "$(id -u)" = 0 ] || as_root=sudo
    [ -n "${HAS_LISTS:-}" ] || $as_root apt-get -o Acquire::Retries=3 update -qq >&2
    HAS_LISTS=1
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -o Acquire::Retries=3 install -y -qq --no-install-recommends $packages >/dev/null
}

need_toolchain() {
    need "gcc libc6-dev" sh -c 'echo "#include <math.h>" | ${CC:-cc} -E -'
    need "python3 python3-venv" "$PYTHON" -c 'import ensurepip'
    need python3-dev "$PYTHON" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")'
}

need_clang() { need clang command -v clang; }

need_aarch64() {
    need "gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user" \
        sh -c 'echo "#include <math.h>" | aarch64-linux-gnu-gcc -E - && command -v qemu-aarch64'
}

need_windows() {
    need "gcc-mingw-w64-x86-64-win32 wine wine64" sh -c 'command -v x86_64-w64-mingw32-gcc && wine --version'
}

need_r() { need "r-base-core r-cran-vegan make" sh -c 'command -v make && Rscript -e "library(vegan)"'; }

# new_environment FOLDER [PIP ARGUMENTS...]. It copies Python's pip if there is one: venv takes seconds over that.
new_environment() {
    local folder=$1 pip
    shift
    need_toolchain
    if pip=$("$PYTHON" -c 'import pip; print(pip.__path__[0])' 2>/dev/null); then
        "$PYTHON" -m venv --clear --without-pip "$folder"
        cp -RLp "$pip" "$folder"/lib/python*/site-packages/
        printf '#!/bin/sh\nexec "$(dirname "$0")/python" -m pip "$@"\n' >"$folder/bin/pip"
        chmod +x "$folder/bin/pip"
    else
        "$PYTHON" -m venv --clear "$folder"
    fi
    [ $# = 0 ] || "$folder/bin/python" -m pip install -qq "$@" >&2
}

# requirements [EXTRA]: what pyproject.toml asks for, on one line. Each list there is on one line too.
requirements() {
    sed -n "s/^${1:-dependencies} = \[\(.*\)\]\$/\1/p" "$ROOT/pyproject.toml" | tr -d '",'
}

# develop [EXTRA]: makes .venv hold an editable build of the checkout. Compiles only if a source changed.
develop() {
    local sources
    .venv/bin/python -c 'import pip' 2>/dev/null || new_environment .venv
    sources=$(find ctables setup.py pyproject.toml -type f \
        \( -name '*.[ch]' -o -name '*.pyx' -o -name '*.px[di]' -o -name setup.py -o -name '*.toml' \) |
        sort | xargs cat | cksum)" $ROOT ${CTABLES_STRICT:-} ${CTABLES_CHECKED:-}"
    if [ "$sources" != "$(cat .venv/built 2>/dev/null)" ] || ! .venv/bin/python -c 'import ctables' 2>/dev/null; then
        say "building ctables in .venv, which takes about a minute on two cores"
        need_toolchain
        rm -rf build/cython
        .venv/bin/python -m pip install -qq -e . >&2
        echo "$sources" >.venv/built
    fi
    [ $# = 0 ] || .venv/bin/python -m pip install -qq $(requirements "$1") >&2
}

# Sets SCRATCH to a new folder outside the checkout, which goes when the script ends.
make_scratch() {
    SCRATCH=$(mktemp -d)
    trap 'rm -rf "$SCRATCH"' EXIT
}
