"""A few starting states and weights that stand for a whole law."""

import numpy as np
from numpy.polynomial import hermite_e

from pysim.results.figures import Floats


def gauss_rule(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights that share 2 `count` - 1 moments with a fine discrete law.

    Lanczos' process gives the law's Jacobi matrix, whose eigenvalues are the nodes (Golub
    and Welsch).
    """
    basis = np.sqrt(masses / masses.sum())[None]
    while len(basis) < count:
        vector = points * basis[-1]
        for _ in range(2):  # a second pass removes what rounding left
            vector = vector - basis @ vector @ basis
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = np.linalg.eigh(basis * points @ basis.T)
    return nodes, vectors[0] ** 2


def normal_rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
