"""The `pysim` command: arguments, progress and messages."""
