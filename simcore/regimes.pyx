"""Regime-switching kernels. src/regimes.h describes the tables and the outputs.

The checks here guard memory; pysim gives users the friendly messages.
"""

from libc.stdint cimport int64_t, uint32_t, uint64_t

import numpy as np

from simcore.simd import level


cdef extern from "regimes.h" nogil:
    const int REGIME_LIMIT "MAX_REGIMES"
    const int FACTOR_LIMIT "MAX_FACTORS"
    const int MAX_BOOK_GRADES, GROUP_PATHS, N_BOND_OUTPUTS
    ctypedef struct Dynamics:
        int n_regimes, n_factors, n_shocks
        const double *transition
        const double *drift
        const double *persistence
        const double *loading
        const double *switching
    ctypedef struct Run:
        uint64_t key, first
        uint32_t part
        int64_t count
        Dynamics dynamics
        int regime
        const double *factors
    ctypedef struct Bond:
        const double *rate
        const double *intensity
        const double *illiquidity
        double recovery
        int floor
    ctypedef struct Book:
        int n_grades, n_periods, floor
        const double *vectors
        const double *inverse
        const double *decay
        const int64_t *names
        double *work
        double *defaulted
        double *migrated
        double *removed
        double *repairs
        int64_t *held
        int64_t *regraded
    void (*bond_paths[])(Run *, Bond *, int, const int64_t *, double *) noexcept
    void (*row_values[])(Run *, int, const int64_t *, int, const double *, double *) noexcept
    void (*deflator_paths[])(Run *, int, const int64_t *, const double *, double *) noexcept
    void (*book_paths[])(Run *, Book *) noexcept

MAX_REGIMES = REGIME_LIMIT
MAX_FACTORS = FACTOR_LIMIT


def _require(condition, message):
    if not condition:
        raise ValueError(message)


cdef class Batch:
    """`count` paths from number `first` of the stream (`key`, `part`), all from one start."""

    cdef Run run
    cdef object arrays

    def __init__(self, key, first, count, part, regime, const double[::1] factors not None, *,
                 const double[:, ::1] transition not None, const double[:, :, ::1] drift not None,
                 const double[:, ::1] persistence not None,
                 const double[:, :, :, ::1] loading not None, const double[:, :, ::1] switching):
        n, m, k = transition.shape[0], factors.shape[0], loading.shape[3]
        _require(first % GROUP_PATHS == 0 and count > 0, "a batch starts on a whole group")
        _require(0 <= regime < n <= MAX_REGIMES, "the regime is out of range")
        _require(0 < m <= MAX_FACTORS and 0 < k <= MAX_FACTORS, "bad number of factors or shocks")
        shapes = np.shape(transition), np.shape(drift), np.shape(persistence), np.shape(loading)
        _require(shapes == ((n, n), (n, n, m), (m, m), (n, n, m, k)), "the tables do not agree")
        self.arrays = factors, transition, drift, persistence, loading, switching
        self.run.key, self.run.first, self.run.count, self.run.part = key, first, count, part
        self.run.regime, self.run.factors = regime, &factors[0]
        self.run.dynamics = Dynamics(n, m, k, &transition[0, 0], &drift[0, 0, 0],
                                     &persistence[0, 0], &loading[0, 0, 0, 0], NULL)
        if switching is not None:
            _require(np.shape(switching) == (n, n, 1 + m), "switching has a bad shape")
            self.run.dynamics.switching = &switching[0, 0, 0]

    cdef check_rows(self, rows, n_rows):
        width = self.run.dynamics.n_regimes + self.run.dynamics.n_factors
        _require(self.arrays is not None, "the batch was never set up")
        _require(n_rows > 0 and np.shape(rows) == (n_rows, width), "bad shape of affine rows")


def bonds(Batch batch not None, const double[:, ::1] rows not None,
          const int64_t[::1] maturities not None, *, double recovery, bint floor):
    """Return (count, n_maturities, 5). `rows` are the rate, the intensity and the illiquidity."""
    batch.check_rows(rows, 3)
    _require(maturities.shape[0] > 0, "need a maturity")
    result = np.empty((batch.run.count, maturities.shape[0], N_BOND_OUTPUTS))
    cdef double[:, :, ::1] out = result
    cdef Bond bond = Bond(&rows[0, 0], &rows[1, 0], &rows[2, 0], recovery, floor)
    cdef int simd = level()
    with nogil:
        bond_paths[simd](&batch.run, &bond, <int> out.shape[1], &maturities[0], &out[0, 0, 0])
    return result


def values_at(Batch batch not None, const int64_t[::1] dates not None,
              const double[:, ::1] rows not None):
    """Return (count, n_dates, n_rows): each affine row's value after so many periods."""
    batch.check_rows(rows, rows.shape[0])
    _require(dates.shape[0] > 0, "need a date")
    result = np.empty((batch.run.count, dates.shape[0], rows.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef int simd = level()
    with nogil:
        row_values[simd](&batch.run, <int> dates.shape[0], &dates[0], <int> rows.shape[0],
                         &rows[0, 0], &out[0, 0, 0])
    return result


def values_after(batch, n_periods, rows):
    """Return (count, n_rows): each affine row's value after `n_periods`."""
    return values_at(batch, np.array([n_periods], np.int64), rows)[:, 0]


def deflators(Batch batch not None, const int64_t[::1] dates not None,
              const double[:, ::1] rows not None):
    """Return (count, n_dates, 2). `rows` are the rate and each shock's price of risk."""
    batch.check_rows(rows, 1 + batch.run.dynamics.n_shocks)
    _require(dates.shape[0] > 0, "need a date")
    result = np.empty((batch.run.count, dates.shape[0], 2))
    cdef double[:, :, ::1] out = result
    cdef int simd = level()
    with nogil:
        deflator_paths[simd](&batch.run, <int> dates.shape[0], &dates[0], &rows[0, 0],
                             &out[0, 0, 0])
    return result


def rated_book(Batch batch not None, int n_periods, const int64_t[::1] names not None,
               const double[:, ::1] vectors not None, const double[:, ::1] inverse not None,
               const double[:, ::1] decay not None, *, bint floor):
    """Return the outputs of a Book, by name."""
    cdef int n = <int> names.shape[0]
    batch.check_rows(decay, n)
    _require(n <= MAX_BOOK_GRADES and n_periods > 0, "too many grades, or no period")
    _require(np.shape(vectors) == np.shape(inverse) == (n, n), "need K by K eigenvectors")
    _require(np.min(names) >= 0, "need no negative count of names")
    count = batch.run.count
    cdef double[::1] work = np.empty(3 * n * (n + 1) * GROUP_PATHS)
    cdef double[:, :, ::1] defaulted = np.empty((count, n_periods, n))
    cdef double[:, :, ::1] migrated = np.empty((count, n, n + 1))
    cdef double[:, ::1] removed = np.zeros((count, n))
    cdef double[::1] repairs = np.zeros(count)
    cdef int64_t[:, :, ::1] held = np.empty((count, n_periods, n + 1), np.int64)
    cdef int64_t[:, :, ::1] regraded = np.empty((count, n_periods, 2), np.int64)
    cdef Book book = Book(
        n, n_periods, floor, &vectors[0, 0], &inverse[0, 0], &decay[0, 0], &names[0], &work[0],
        &defaulted[0, 0, 0], &migrated[0, 0, 0], &removed[0, 0], &repairs[0], &held[0, 0, 0],
        &regraded[0, 0, 0])
    cdef int simd = level()
    with nogil:
        book_paths[simd](&batch.run, &book)
    return {
        "defaulted": defaulted.base, "migrated": migrated.base, "removed": removed.base,
        "repairs": repairs.base, "held": held.base, "regraded": regraded.base,
    }
