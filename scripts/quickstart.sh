#!/usr/bin/env bash
# Install ipfem into .venv, from wheels alone, and solve the paper's problem.
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

echo "Installing ipfem into .venv"
pip_install --only-binary :all: --editable .
"$python" -m compileall -q ipfem

set -x
"$python" scripts/run_case.py tanh_ocp --N 1024 --omega 4e-4
