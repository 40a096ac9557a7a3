/* Filters and smoothers of hidden regimes and factors.
 *
 * Each filter returns the log-likelihood, or minus infinity where the model has none.
 * A NaN among the observations is a missing one.
 */
#ifndef SIMCORE_FILTERS_H
#define SIMCORE_FILTERS_H

#include "regimes.h"

enum { MAX_SERIES = 64 };

/* Outputs by date: the log-likelihood's terms (T), and the regimes' probabilities (T, J) given the
 * dates before, the dates so far, and all of them. */
typedef struct {
    double *terms, *predicted, *filtered, *smoothed;
} Probabilities;

/* In regime s, observed[t] is normal with mean coefficients[s] regressors[t] and covariance[s]. */
typedef struct {
    int64_t n_dates;
    int n_regimes, n_series, n_regressors;
    const double *observed;     /* (T, k) */
    const double *regressors;   /* (T, p) */
    const double *coefficients; /* (J, k, p) */
    const double *covariance;   /* (J, k, k) */
    const double *transition;   /* (J, J) */
    const double *initial;      /* (J): the law of the first date's regime */
    double *work;               /* J k k values */
} Regression;

/* In/out, shaped as in the Regression: the log-likelihood's derivatives are added. */
typedef struct {
    double *coefficients, *covariance, *transition, *initial;
} Gradient;

/* `by_date` and `gradient` are both NULL, or neither is. */
DECLARE_KERNEL(double, hamilton, (const Regression *model, const Probabilities *by_date,
                                  const Gradient *gradient));

#endif
