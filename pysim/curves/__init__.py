"""Zero curves from bond prices, yield spreads by grade, and the share that default explains."""

from pysim.curves.fitting import NelsonSiegelFit
from pysim.curves.nelson_siegel import NelsonSiegel
from pysim.curves.share import default_share
from pysim.curves.synthetic import synthetic_bonds
from pysim.inputs.bonds import Bonds

__all__ = ["Bonds", "NelsonSiegel", "NelsonSiegelFit", "default_share", "synthetic_bonds"]
