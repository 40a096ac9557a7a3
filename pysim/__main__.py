import sys

from pysim.cli.main import script

sys.exit(script())
