"""Macro-driven yields and spreads: a Markov-switching and a New-Keynesian model."""

from pysim.macro.switching.economy import SwitchingSeries
from pysim.macro.switching.fit import SwitchingFit
from pysim.macro.switching.model import SwitchingHazard, SwitchingModel
from pysim.macro.switching.simulation import SwitchingSimulation

__all__ = [
    "SwitchingFit",
    "SwitchingHazard",
    "SwitchingModel",
    "SwitchingSeries",
    "SwitchingSimulation",
]
