"""Hamilton's likelihood beside statsmodels' MarkovRegression, on one thread.

Both sides hold the data and take the parameters, and start from the regimes' long-run law. The
series is 198 quarters of US consumption growth, regressed on a constant and its own lag.
"""

import sys

import numpy as np
import timing
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from pysim import published, regimes

CALLS = 1_000


def main() -> None:
    growth = published.series("us_consumption_inflation").iloc[:199, 0].to_numpy()
    transition = np.array([[0.96464, 0.03536], [0.13837, 0.86163]])
    coefficients = np.array([[0.00377, 0.38479], [0.00068, 0.09514]])
    variances = np.array([0.00349, 0.00549]) ** 2
    parameters = np.concatenate([transition[:, 0], coefficients.T.ravel(), variances])
    theirs = MarkovRegression(growth[1:], 2, exog=growth[:-1], switching_variance=True)
    ours = regimes.HamiltonFilter(growth[1:], np.column_stack([np.ones(198), growth[:-1]]))

    def peer() -> float:
        return [theirs.loglike(parameters) for _ in range(CALLS)][-1]

    def own() -> float:
        return [ours.log_likelihood(transition, coefficients, variances) for _ in range(CALLS)][-1]

    print("Hamilton's likelihood, 198 dates and 2 regimes:")
    if not (gap := abs(peer() - own())) < 1e-9:
        sys.exit(f"the two log-likelihoods differ by {gap:.1e}")
    print(f"  Both give {own():.6f}.")
    timing.compare((peer, CALLS), (own, CALLS), "us", "statsmodels")


if __name__ == "__main__":
    main()
