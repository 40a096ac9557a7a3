/* Hamilton's filter and its smoother, for regimes that are the only hidden state. */
#ifndef SIMCORE_HAMILTON_H
#define SIMCORE_HAMILTON_H

#include "regression.h"

/* Below this, the regimes that can be reached are weighed again on a scale of their own. */
#define FAINT 1e-30

/* Filter a span, carrying `predicted` on. Only the sums and one division a date are sequential:
 * the exponentials come before them and the logarithms after. Returns the span's likelihood. */
INLINE double filter_span(const Regression *model, const Span *restrict span, int n,
                          double *restrict predicted, const Probabilities *by_date)
{
    Dated log_density[MAX_REGIMES], relative[MAX_REGIMES], terms, totals;
    double filtered[MAX_REGIMES], sum = 0;
    EACH_DATE terms[day] = IMPOSSIBLE;
    for (int j = 0; j < n; j++) {
        log_densities(model, span, j, log_density[j]);
        EACH_DATE terms[day] = log_density[j][day] > terms[day] ? log_density[j][day] : terms[day];
    }
    for (int j = 0; j < n; j++)
        EACH_DATE relative[j][day] = sim_exp(log_density[j][day] - terms[day]);
    EACH_DATE {
        double total = 0, at_date[MAX_REGIMES];
        for (int j = 0; j < n; j++)
            total += filtered[j] = predicted[j] * relative[j][day];
        if (total >= FAINT && total <= DBL_MAX)
            for (int j = 0; j < n; j++)
                filtered[j] /= total;
        else {
            for (int j = 0; j < n; j++)
                at_date[j] = log_density[j][day];
            if ((terms[day] = weigh(n, predicted, at_date, filtered)) == IMPOSSIBLE)
                return IMPOSSIBLE;
            total = 1;
        }
        totals[day] = total;
        for (int j = 0; by_date && j < n; j++) {
            by_date->predicted[(span->first + day) * n + j] = predicted[j];
            by_date->filtered[(span->first + day) * n + j] = filtered[j];
        }
        for (int to = 0; to < n; to++) {
            double next = filtered[0] * model->transition[to];
            for (int from = 1; from < n; from++)
                next += filtered[from] * model->transition[from * n + to];
            predicted[to] = next;
        }
    }
    EACH_DATE terms[day] += sim_log(totals[day]);
    EACH_DATE sum += terms[day];
    if (by_date)
        memcpy(by_date->terms + span->first, terms, span->count * sizeof(double));
    return sum;
}

/* smoothed[t] = filtered[t] * transition (smoothed[t + 1] / predicted[t + 1]). The same ratios
 * give the derivatives in the transition matrix and the first law, if they are wanted. */
INLINE void smooth_regimes(int64_t n_dates, int n, const double *transition,
                           const Probabilities *by_date, const Gradient *gradient)
{
    double raised[MAX_REGIMES], *smoothed = by_date->smoothed;
    const int64_t last = (n_dates - 1) * n;
    memcpy(smoothed + last, by_date->filtered + last, n * sizeof(double));
    for (int64_t row = last - n; row >= 0; row -= n) {
        for (int to = 0; to < n; to++)
            raised[to] = revision(smoothed[row + n + to], by_date->predicted[row + n + to]);
        for (int from = 0; from < n; from++) {
            const double filtered = by_date->filtered[row + from];
            double sum = 0;
            for (int to = 0; to < n; to++) {
                sum += transition[from * n + to] * raised[to];
                if (gradient)
                    gradient->transition[from * n + to] += filtered * raised[to];
            }
            smoothed[row + from] = filtered * sum;
        }
    }
    for (int j = 0; gradient && j < n; j++)
        gradient->initial[j] += revision(smoothed[j], by_date->predicted[j]);
}

/* Fisher's identity: the score is that of a known path of regimes, averaged by the smoother. */
INLINE double run_hamilton(const Regression *model, int n, const Probabilities *by_date,
                           const Gradient *gradient)
{
    double predicted[MAX_REGIMES], total = 0;
    Span span;
    memcpy(predicted, model->initial, n * sizeof(double));
    for (int64_t first = 0; first < model->n_dates; first += span.count)
        if (!open_span(model, &span, first) ||
            (total += filter_span(model, &span, n, predicted, by_date)) == IMPOSSIBLE)
            return IMPOSSIBLE;
    if (!by_date)
        return total;
    smooth_regimes(model->n_dates, n, model->transition, by_date, gradient);
    for (int64_t first = 0; first < model->n_dates; first += span.count) {
        open_span(model, &span, first);
        for (int regime = 0; regime < n; regime++)
            add_scores(model, &span, regime, by_date->smoothed, gradient);
    }
    return total;
}

#endif
