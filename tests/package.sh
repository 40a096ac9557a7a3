#!/usr/bin/env bash
# Build the sdist, build the wheel from that, and use it away from the checkout, without MPI.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python -m build --outdir "$work" "$(dirname "$0")/.." > "$work/log" 2>&1 || { cat "$work/log"; exit 1; }
cd "$work"
python -m venv clean
clean/bin/pip install --quiet --disable-pip-version-check --no-compile ./*.whl
if clean/bin/pip show --quiet mpich 2> /dev/null; then
    echo "the wheel brought an MPI library with it" >&2
    exit 1
fi
test -f clean/lib/python*/site-packages/pysim/py.typed
test -f clean/lib/python*/site-packages/simcore/py.typed
clean/bin/python -c '
import importlib, pkgutil, pysim
for module in pkgutil.walk_packages(pysim.__path__, "pysim."):
    if module.name not in ("pysim.__main__", "pysim.engine.mpi", "pysim.engine.worker"):
        importlib.import_module(module.name)'
clean/bin/pysim run default_share --set replicates=500 --quiet | grep "Saved to default_share.h5"
clean/bin/pysim report default_share.h5
clean/bin/pysim export default_share.h5 -o default_share.xlsx
grep --quiet "<img" default_share.html
