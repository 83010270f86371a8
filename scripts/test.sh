#!/usr/bin/env bash
# Install what the tests need into .venv, then run ruff, mypy and pytest. Arguments go to pytest.
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

install_suitesparse() {
    [[ -e /usr/include/suitesparse/cholmod.h ]] && return
    command -v apt-get >/dev/null || return
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [[ $(id -u) == 0 ]] || apt=(sudo -n "${apt[@]}")
    echo "Installing Debian's libsuitesparse-dev"
    "${apt[@]}" update && "${apt[@]}" install -y libsuitesparse-dev >/dev/null
}

has_cholmod() {
    "$python" -c 'import sksparse.cholmod' 2>/dev/null
}

echo "Installing ipfem and the test tools into .venv"
pip_install --editable '.[test]'

if ! has_cholmod; then
    install_suitesparse || true
    pip_install --editable '.[cholmod]' >.venv/cholmod.log 2>&1 || true
    if ! has_cholmod; then
        echo "scikit-sparse could not be installed (see .venv/cholmod.log): it needs a C++ compiler" \
            "and SuiteSparse's headers, which on Debian are in libsuitesparse-dev." \
            "The CHOLMOD tests will be skipped, or under CI fail." >&2
    fi
fi

"$python" -m ruff check .
"$python" -m mypy
"$python" -m ipfem compile # once, not once per worker
"$python" -m pytest -q -n 2 "$@"
