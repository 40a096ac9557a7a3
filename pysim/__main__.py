import sys

from pysim.cli import main

sys.exit(main())
