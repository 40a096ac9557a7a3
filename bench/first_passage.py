"""First passage beside the textbook loops in Numba, on one thread.

Both sides take 48 plain steps with the Brownian bridge. Ours goes through the public API, and
also prices the bond.
"""

import math

import numba
import numpy as np
import timing
from numpy.typing import NDArray

import pysim
from pysim import structural
from pysim.engine.machine import Machine
from pysim.structural import chen

Floats = NDArray[np.float64]
Rng = np.random.Generator

STEPS, MONTH, PATHS = 48, 1 / 12, 500_000
FAR = 10  # beyond this the chance of a crossing is under 2e-9, and not worth an exponential
PLAIN = structural.Scheme("continuous", steps_per_year=12, sampling="plain")
HABIT = structural.HabitEconomy()
MEAN, TOP, STEADY = HABIT.steady_state, HABIT.highest_state, math.exp(HABIT.steady_state)
START, SPACING = MEAN + (TOP - MEAN) / 4, 0.005  # the fourth of the five states


@numba.njit
def constant_loop(rng: Rng, count: int) -> Floats:
    variance = 0.19**2 + 0.203**2
    drift, deviation = (0.039 - 0.0523 + 0.066 - variance / 2) * MONTH, math.sqrt(variance * MONTH)
    defaults = np.empty(count)
    for path in range(count):
        distance, survival = -math.log(0.25968), 1.0
        for _ in range(STEPS):
            later = distance + drift + deviation * rng.standard_normal()
            if later <= 0:
                survival = 0.0
                break
            if distance * later < FAR * deviation**2:
                survival *= 1 - math.exp(-2 * distance * later / deviation**2)
            distance = later
        defaults[path] = 1 - survival
    return defaults


@numba.njit
def habit_loop(rng: Rng, table: Floats, count: int) -> Floats:
    """`table` holds the distance's drift and loading and the volatility of s, from its top."""
    own, root = math.sqrt(0.112**2 * 0.96 + 0.231**2), math.sqrt(MONTH)
    defaults = np.empty(count)
    for path in range(count):
        state, distance, survival = START, -math.log(0.4328 - 1.6 * math.exp(START)), 1.0
        for _ in range(STEPS):
            position = min(max(TOP - state, 0) / SPACING, len(table) - 2)
            row, share = int(position), position - int(position)
            drift = table[row, 0] + share * (table[row + 1, 0] - table[row, 0])
            loading = table[row, 1] + share * (table[row + 1, 1] - table[row, 1])
            volatility = table[row, 2] + share * (table[row + 1, 2] - table[row, 2])
            shock = rng.standard_normal()
            later = (
                distance + drift * MONTH + root * (loading * shock + own * rng.standard_normal())
            )
            if later <= 0:
                survival = 0.0
                break
            variance = (loading**2 + own**2) * MONTH
            if distance * later < FAR * variance:
                survival *= 1 - math.exp(-2 * distance * later / variance)
            state += 0.138457 * (MEAN - state) * MONTH + volatility * root * shock
            distance = later
        defaults[path] = 1 - survival
    return defaults


def habit_table() -> Floats:
    states = TOP - SPACING * np.arange(4_000)
    sensitivity = np.sqrt(1 - 2 * (states - MEAN)) / STEADY
    volatility, premium = 0.015 * (sensitivity - 1), HABIT.risk_premium(states)
    elasticity = 1.6 * np.exp(states) / (0.4328 - 1.6 * np.exp(states))
    variance = HABIT.market_volatility(states) ** 2 + 0.231**2
    drift = 0.0294 - 1 / HABIT.price_dividend(states) + premium - variance / 2
    drift += elasticity * (0.138457 * (MEAN - states) + (1 + elasticity) * volatility**2 / 2)
    loading = premium / (6 * 0.015 * sensitivity) + elasticity * volatility
    return np.column_stack([drift, loading, volatility])


def compare(name: str, textbook: timing.Side, defaults: Floats, starts: int, state: int) -> None:
    economy, firm = chen.setup(name, leverage_dispersion=0) if starts == 1 else chen.setup(name)
    paths = 2 * PATHS // starts

    def ours() -> dict:
        return pysim.run(structural.FirstPassage(economy, firm, paths=paths, scheme=PLAIN))

    print(f"Per path step, {name}:")
    result = ours()["by_state"].isel(state=state, measure=0)
    error = np.hypot(result["default_probability_se"], defaults.std() / math.sqrt(len(defaults)))
    timing.require_agreement(((result["default_probability"] - defaults.mean()) / error).values)
    timing.compare(textbook, (ours, 2 * starts * paths * STEPS), "ns")


def main() -> None:
    print(Machine.here().processor)
    rng, table = np.random.default_rng(1), habit_table()
    loops = {
        "constant": (lambda: constant_loop(rng, PATHS), 1, 0),
        "habit": (lambda: habit_loop(rng, table, PATHS), 12, 3),
    }
    for name, (loop, starts, state) in loops.items():
        compare(name, (loop, PATHS * STEPS), loop(), starts, state)
    run = [*timing.RUN, "first_passage"]
    commands = {name: [*run, f"--set=economy={name}"] for name in (*loops, "long_run_risk")}
    fixed = [*run, "--set=economy=constant", "--set=leverage_dispersion=0"]
    commands |= {
        f"one firm, {count} paths": [*fixed, f"--set=paths={count}"] for count in ("1e5", "1e7")
    }
    timing.time_commands(commands)


if __name__ == "__main__":
    main()
