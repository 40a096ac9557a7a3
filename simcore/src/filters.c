#include "filters.h"

#include "regression.h"

static int is_law(int n, const double *probabilities)
{
    int valid = 1;
    for (int i = 0; i < n; i++)
        valid &= probabilities[i] >= 0 && probabilities[i] <= DBL_MAX;
    return valid;
}

/* Fisher's identity: the score is that of a known path of regimes, averaged by the smoother. */
static void add_gradient(const Regression *model, const Probabilities *by_date,
                         const Gradient *gradient)
{
    const int n = model->n_regimes;
    Pattern pattern = {.whitening = model->work};
    for (int64_t date = 0; date < model->n_dates; date++) {
        move_to(model, &pattern, date);
        for (int to = 0; to < n; to++) {
            const double weight = by_date->smoothed[date * n + to];
            const double raised = revision(weight, by_date->predicted[date * n + to]);
            if (weight > 0)
                add_score(model, &pattern, date, to, weight, gradient);
            if (date == 0)
                gradient->initial[to] += raised;
            else
                for (int from = 0; from < n; from++)
                    gradient->transition[from * n + to] +=
                        by_date->filtered[(date - 1) * n + from] * raised;
        }
    }
}

double KERNEL(hamilton)(const Regression *model, const Probabilities *by_date,
                        const Gradient *gradient)
{
    const int n = model->n_regimes;
    double predicted[MAX_REGIMES], filtered[MAX_REGIMES], density[MAX_REGIMES];
    double shocks[MAX_SERIES], total = 0;
    Pattern pattern = {.whitening = model->work};
    if (!is_law(n, model->initial) || !is_law(n * n, model->transition))
        return IMPOSSIBLE;
    memcpy(predicted, model->initial, n * sizeof(double));
    for (int64_t date = 0; date < model->n_dates; date++) {
        if (!move_to(model, &pattern, date))
            return IMPOSSIBLE;
        for (int regime = 0; regime < n; regime++)
            density[regime] = regime_density(model, &pattern, date, regime, shocks);
        const double term = weigh(n, predicted, density, filtered);
        if (term == IMPOSSIBLE)
            return IMPOSSIBLE;
        total += term;
        if (by_date)
            record(by_date, date, n, term, predicted, filtered);
        predict_regimes(n, filtered, model->transition, predicted);
    }
    if (by_date) {
        smooth_regimes(model->n_dates, n, model->transition, by_date);
        add_gradient(model, by_date, gradient);
    }
    return total;
}
