/* What every filter of a hidden regime shares: Bayes' rule forward, and the smoother back. */
#ifndef SIMCORE_HAMILTON_H
#define SIMCORE_HAMILTON_H

#include <float.h>

#include "elementary.h"
#include "filters.h"

#define LOG_TWO_PI 1.8378770664093454836
#define IMPOSSIBLE (-__builtin_inf())

/* Whether sim_log and a division can take x. */
INLINE int is_positive(double x) { return x >= DBL_MIN && x <= DBL_MAX; }

/* Bayes' rule among n cases. Returns log sum prior exp(log_density), or IMPOSSIBLE.
 * Densities are taken relative to the highest, so that an outlier cannot underflow them all. */
INLINE double weigh(int n, const double *restrict prior, const double *restrict log_density,
                    double *restrict posterior)
{
    double highest = IMPOSSIBLE, total = 0;
    for (int i = 0; i < n; i++)
        highest = prior[i] >= DBL_MIN && log_density[i] > highest ? log_density[i] : highest;
    for (int i = 0; i < n; i++)
        posterior[i] = prior[i] >= DBL_MIN ? prior[i] * sim_exp(log_density[i] - highest) : 0;
    for (int i = 0; i < n; i++)
        total += posterior[i];
    if (!is_positive(total))
        return IMPOSSIBLE;
    for (int i = 0; i < n; i++)
        posterior[i] /= total;
    return highest + sim_log(total);
}

/* next = now transition */
INLINE void predict_regimes(int n, const double *restrict now, const double *restrict transition,
                            double *restrict next)
{
    for (int to = 0; to < n; to++) {
        double sum = 0;
        for (int from = 0; from < n; from++)
            sum += now[from] * transition[from * n + to];
        next[to] = sum;
    }
}

INLINE void record(const Probabilities *by_date, int64_t date, int n, double term,
                   const double *predicted, const double *filtered)
{
    by_date->terms[date] = term;
    memcpy(by_date->predicted + date * n, predicted, n * sizeof(double));
    memcpy(by_date->filtered + date * n, filtered, n * sizeof(double));
}

/* How much the data from a date on raise a regime's probability. */
INLINE double revision(double smoothed, double predicted)
{
    return predicted >= DBL_MIN ? smoothed / predicted : 0;
}

/* smoothed[t] = filtered[t] * transition (smoothed[t + 1] / predicted[t + 1]) */
static inline void smooth_regimes(int64_t n_dates, int n, const double *transition,
                                  const Probabilities *by_date)
{
    double raised[MAX_REGIMES], *smoothed = by_date->smoothed;
    const int64_t last = (n_dates - 1) * n;
    memcpy(smoothed + last, by_date->filtered + last, n * sizeof(double));
    for (int64_t row = last - n; row >= 0; row -= n) {
        for (int to = 0; to < n; to++)
            raised[to] = revision(smoothed[row + n + to], by_date->predicted[row + n + to]);
        for (int from = 0; from < n; from++) {
            double sum = 0;
            for (int to = 0; to < n; to++)
                sum += transition[from * n + to] * raised[to];
            smoothed[row + from] = by_date->filtered[row + from] * sum;
        }
    }
}

#endif
