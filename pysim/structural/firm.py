"""A firm that defaults when its value first falls to a barrier."""

from dataclasses import KW_ONLY, dataclass

from pysim import checks

MAX_VOLATILITY = 3.0


@dataclass(frozen=True)
class Firm:
    """Its value starts at 1 and earns the market's return, plus noise of its own.

    Parameters
    ----------
    barrier
        The nominal value at which it defaults. The paper sets 0.6 times leverage.
    idiosyncratic_volatility
        Of its own noise, a year.
    barrier_slope
        Habit economy: at log surplus consumption s the barrier is
        ``barrier - barrier_slope * exp(s)``, so a positive slope raises it in bad times.
    frozen_barrier
        Habit economy: keep the barrier of the starting state.
    leverage_dispersion
        Constant economy: the standard deviation of the log barrier across firms.
    """

    barrier: float
    idiosyncratic_volatility: float
    _: KW_ONLY
    barrier_slope: float = 0.0
    frozen_barrier: bool = False
    leverage_dispersion: float = 0.0

    def __post_init__(self) -> None:
        checks.number("barrier (a fraction of firm value)", self.barrier, 0, 1, ends=False)
        checks.number("idiosyncratic_volatility", self.idiosyncratic_volatility, 0, MAX_VOLATILITY)
        checks.number("barrier_slope", self.barrier_slope)
        checks.flag("frozen_barrier", self.frozen_barrier)
        checks.number("leverage_dispersion", self.leverage_dispersion, 0, 1)
