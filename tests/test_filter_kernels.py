"""The compiled filters against sums over every path of regimes."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from simcore import filters


def regression(n_dates=6):
    """Three regimes and three series, with a date partly missing and one wholly."""
    rng = np.random.default_rng(3)
    observed, roots = rng.normal(size=(n_dates, 3)), rng.normal(size=(3, 3, 5))
    observed[1, 1] = observed[3] = observed[4, 0] = np.nan
    laws = rng.dirichlet([2, 2, 2], 4)
    covariance = roots @ roots.transpose(0, 2, 1)
    regressors, coefficients = rng.normal(size=(n_dates, 2)), rng.normal(size=(3, 3, 2))
    return [observed, regressors, coefficients, covariance, laws[:3], laws[3]]


def over_paths(log_density, transition, initial):
    """Return the log-likelihood and each date's regime probabilities, from (T, J) densities."""
    n_dates, n = log_density.shape
    paths = np.array(list(itertools.product(range(n), repeat=n_dates)))
    logs = np.log(initial[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1))
    logs += log_density[np.arange(n_dates), paths].sum(axis=1)
    return special.logsumexp(logs), np.tensordot(special.softmax(logs), np.eye(n)[paths], 1)


def test_hamilton_equals_the_sum_over_paths():
    observed, regressors, coefficients, covariance, transition, initial = tables = regression()
    density = np.zeros((6, 3))
    for date, regime in np.ndindex(6, 3):
        if (seen := ~np.isnan(observed[date])).any():
            mean = coefficients[regime] @ regressors[date]
            law = stats.multivariate_normal(mean[seen], covariance[regime][np.ix_(seen, seen)])
            density[date, regime] = law.logpdf(observed[date, seen])
    found = filters.smooth_regression(*tables)
    for date in range(6):
        total, probabilities = over_paths(density[: date + 1], transition, initial)
        assert found.terms[: date + 1].sum() == pytest.approx(total, abs=1e-12)
        assert found.filtered[date] == pytest.approx(probabilities[-1], abs=1e-13)
    assert found.smoothed == pytest.approx(probabilities, abs=1e-13)
    assert found.predicted == pytest.approx(np.vstack([initial, found.filtered[:-1] @ transition]))
    assert filters.switching_regression(*tables) == found.log_likelihood == pytest.approx(total)


@pytest.mark.parametrize(
    ("place", "name"), list(enumerate(["coefficients", "covariance", "transition", "initial"], 2))
)
def test_the_gradient_equals_differences(place, name):
    tables = regression(40)
    gradient = getattr(filters.smooth_regression(*tables), f"d_{name}")
    for index in np.ndindex(gradient.shape):
        step = np.zeros_like(gradient)
        step[index] = 1e-6
        if name == "covariance":
            step = step + step.transpose(0, 2, 1)
        up, down = (
            filters.switching_regression(*tables[:place], moved, *tables[place + 1 :])
            for moved in (tables[place] + step, tables[place] - step)
        )
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), abs=1e-12, rel=1e-6)


def test_an_outlier_does_not_underflow():
    """Nor does a regime that fits it far better, but cannot be reached, set the scale."""
    means, variances = np.array([[[0.0]], [[1e4]]]), np.ones((2, 1, 1))
    tables = np.array([[1e4]]), np.ones((1, 1)), means, variances, np.eye(2), np.array([1.0, 0])
    assert filters.switching_regression(*tables) == pytest.approx(stats.norm.logpdf(1e4), rel=1e-15)


@pytest.mark.parametrize(
    ("place", "value"),
    [(0, np.inf), (1, np.nan), (2, np.nan), (3, 0), (3, -1), (3, np.inf), (4, -0.1), (5, np.nan)],
)
def test_a_degenerate_point_has_no_likelihood(place, value):
    tables = regression()
    tables[place].flat[0] = value
    found = filters.smooth_regression(*tables)
    assert filters.switching_regression(*tables) == found.log_likelihood == -np.inf
    assert not found.d_coefficients.any()


@pytest.mark.parametrize("place", range(6))
def test_tables_that_do_not_agree_are_refused(place):
    tables = regression()
    tables[place] = tables[place][:-1]
    with pytest.raises(ValueError, match=r"agree|each date"):
        filters.switching_regression(*tables)
