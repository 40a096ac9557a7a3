"""Regime-switching credit: bond prices, survival and rating migration."""

from pysim.regimes.affine import Affine
from pysim.regimes.bond_simulation import BondSimulation
from pysim.regimes.dynamics import Dynamics
from pysim.regimes.issuer import FirmFactors, Issuer
from pysim.regimes.migration import RatingMigration
from pysim.regimes.migration_simulation import MigrationSimulation
from pysim.regimes.model import RegimeModel
from pysim.regimes.spread_distribution import SpreadDistribution

__all__ = [
    "Affine",
    "BondSimulation",
    "Dynamics",
    "FirmFactors",
    "Issuer",
    "MigrationSimulation",
    "RatingMigration",
    "RegimeModel",
    "SpreadDistribution",
]
