"""The `pysim` command: arguments, progress and messages."""

from pysim.cli.main import main

__all__ = ["main"]
