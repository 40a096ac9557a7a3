"""Compiled kernels for pysim: arrays in, arrays out.

This package is internal. Its functions may change between releases.
"""

from importlib.util import find_spec

if find_spec("simcore._cpu") is None:
    raise ImportError(
        f"the compiled kernels in {__path__[0]} have not been built for this Python. "
        "In the checkout, run `make install` (which builds into .venv) or `pip install -e .`; "
        "to use a copy that is already installed, start Python from another folder."
    )
