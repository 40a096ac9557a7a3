/* The normal density of a regression's residuals in each regime, and its derivatives. */
#ifndef SIMCORE_REGRESSION_H
#define SIMCORE_REGRESSION_H

#include "hamilton.h"

/* The series present at a date, and for each regime the inverse W of the Cholesky factor of their
 * covariance, so that W residuals are independent standard normals. */
typedef struct {
    uint64_t mask;
    int n_present, present[MAX_SERIES];
    double constant[MAX_REGIMES]; /* the log density at a residual of 0 */
    double *whitening;            /* (J, k, k), of which the first n_present rows are in use */
} Pattern;

/* Fill one regime's W by rows. Returns 0 unless the covariance is positive definite. */
static int whiten(const Regression *model, Pattern *pattern, int regime)
{
    const int k = model->n_series, *present = pattern->present;
    const double *covariance = model->covariance + regime * k * k;
    double *whitening = pattern->whitening + regime * k * k, cholesky[MAX_SERIES];
    pattern->constant[regime] = 0;
    for (int a = 0; a < pattern->n_present; a++) {
        const double *row = covariance + present[a] * k;
        double variance = row[present[a]];
        for (int b = 0; b < a; b++) {
            cholesky[b] = 0;
            for (int c = 0; c <= b; c++)
                cholesky[b] += whitening[b * k + c] * row[present[c]];
            variance -= cholesky[b] * cholesky[b];
        }
        if (!is_positive(variance))
            return 0;
        const double scale = whitening[a * k + a] = 1 / __builtin_sqrt(variance);
        for (int c = 0; c < a; c++) {
            double sum = 0;
            for (int b = c; b < a; b++)
                sum += cholesky[b] * whitening[b * k + c];
            whitening[a * k + c] = -scale * sum;
        }
        pattern->constant[regime] -= (LOG_TWO_PI + sim_log(variance)) / 2;
    }
    return 1;
}

/* Bring the pattern to a date. It is factored again only when other series are missing. */
INLINE int move_to(const Regression *model, Pattern *pattern, int64_t date)
{
    const double *observed = model->observed + date * model->n_series;
    uint64_t mask = 0;
    for (int series = 0; series < model->n_series; series++)
        mask |= (uint64_t)(observed[series] == observed[series]) << series;
    if (date > 0 && mask == pattern->mask)
        return 1;
    pattern->mask = mask, pattern->n_present = 0;
    for (int series = 0; series < model->n_series; series++)
        if (mask >> series & 1)
            pattern->present[pattern->n_present++] = series;
    for (int regime = 0; regime < model->n_regimes; regime++)
        if (!whiten(model, pattern, regime))
            return 0;
    return 1;
}

/* Returns the log density, and leaves W residuals in `shocks`. */
INLINE double regime_density(const Regression *model, const Pattern *pattern, int64_t date,
                             int regime, double *restrict shocks)
{
    const int k = model->n_series, p = model->n_regressors;
    const double *regressors = model->regressors + date * p;
    const double *whitening = pattern->whitening + regime * k * k;
    double residuals[MAX_SERIES], squares = 0;
    for (int a = 0; a < pattern->n_present; a++) {
        const double *coefficients = model->coefficients + (regime * k + pattern->present[a]) * p;
        double residual = model->observed[date * k + pattern->present[a]], shock = 0;
        for (int x = 0; x < p; x++)
            residual -= coefficients[x] * regressors[x];
        residuals[a] = residual;
        for (int b = 0; b <= a; b++)
            shock += whitening[a * k + b] * residuals[b];
        shocks[a] = shock, squares += shock * shock;
    }
    return pattern->constant[regime] - squares / 2;
}

/* With the precision Q = W'W and u = Q residuals, the log density has the derivatives
 * u regressors' in the coefficients and (u u' - Q) / 2 in the covariance. Add `weight` of them. */
INLINE void add_score(const Regression *model, const Pattern *pattern, int64_t date, int regime,
                      double weight, const Gradient *gradient)
{
    const int k = model->n_series, p = model->n_regressors, n = pattern->n_present;
    const double *whitening = pattern->whitening + regime * k * k;
    const double *regressors = model->regressors + date * p;
    double *coefficients = gradient->coefficients + regime * k * p;
    double *covariance = gradient->covariance + regime * k * k;
    double shocks[MAX_SERIES], pull[MAX_SERIES];
    regime_density(model, pattern, date, regime, shocks);
    for (int a = 0; a < n; a++) {
        const int row = pattern->present[a];
        pull[a] = 0;
        for (int c = a; c < n; c++)
            pull[a] += whitening[c * k + a] * shocks[c];
        for (int x = 0; x < p; x++)
            coefficients[row * p + x] += weight * pull[a] * regressors[x];
        for (int b = 0; b <= a; b++) {
            const int column = pattern->present[b];
            double precision = 0;
            for (int c = a; c < n; c++)
                precision += whitening[c * k + a] * whitening[c * k + b];
            covariance[row * k + column] += weight * (pull[a] * pull[b] - precision) / 2;
            covariance[column * k + row] = covariance[row * k + column];
        }
    }
}

#endif
