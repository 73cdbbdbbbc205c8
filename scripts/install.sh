#!/bin/sh
# Usage: install.sh VENV EXTRA PINS. Makes VENV with Python 3.12 or later, and installs the package
# in it. What the file PINS lists is installed at those versions, and all else at the newest.
set -eu
venv=$1
extra=$2
pins=$3

suitable() {
    "$1" -c 'import sys, venv, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        suitable "$PYTHON" && echo "$PYTHON"
        return
    fi
    # pyenv and uv keep versions that are not on PATH.
    pyenv=${PYENV_ROOT:-$HOME/.pyenv}/versions
    for python in python3.12 "$pyenv"/3.12*/bin/python python3.13 "$pyenv"/3.13*/bin/python \
        python3 python python3.14 "$pyenv"/3.1[4-9]*/bin/python \
        "$HOME"/.local/share/uv/python/*/bin/python3; do
        if suitable "$python"; then
            echo "$python"
            return
        fi
    done
    return 1
}

if ! suitable "$venv/bin/python"; then
    python=$(find_python) || {
        echo "senspy_bayes needs Python 3.12 or later with its venv module, and none was found." >&2
        echo "Get one from https://www.python.org/downloads/ or with 'uv python install 3.12'," >&2
        echo "then run make again. To name one: make PYTHON=/path/to/python3.12" >&2
        exit 1
    }
    "$python" -m venv --clear "$venv"
fi

echo "Installing senspy_bayes[$extra] in $venv ..." >&2
pip_install() {
    "$venv/bin/python" -m pip install -q --disable-pip-version-check -c "$pins" "$@"
}
pip_install uv
# uv is far quicker, but does not read pip's settings, such as the address of a mirror.
"$venv/bin/uv" pip install -q --compile-bytecode --python "$venv/bin/python" \
    -c "$pins" --build-constraints "$pins" -e ".[$extra]" || pip_install -e ".[$extra]"
