# Sourced by quickstart.sh and test.sh: enters the checkout and makes .venv. PYTHON picks the interpreter.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

python=.venv/bin/python
if ! "$python" -m pip --version >/dev/null 2>&1; then
    if ! "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "ipfem needs Python 3.11 or newer. Name one with PYTHON=python3.12." >&2
        exit 1
    fi
    "${PYTHON:-python3}" -m venv --clear .venv
fi

pip_install() {
    "$python" -m pip install --quiet --disable-pip-version-check "$@"
}
