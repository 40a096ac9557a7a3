/* Closed forms that a likelihood needs at every point: prices, and the regimes' long-run law. */
#ifndef SIMCORE_RECURSION_H
#define SIMCORE_RECURSION_H

#include "bayes.h"
#include "regimes.h"

/* Put one more period in front of an affine `row`. With s the slopes of intensity + row, a move
 * contributes E exp(-level - s.y') = exp(-level - s.drift + |s loading|^2 / 2 - s persistence y)
 * to the mean. */
static void extend(const Dynamics *dynamics, const double *rate, const double *intensity,
                   double *row)
{
    const int n = dynamics->n_regimes, m = dynamics->n_factors, k = dynamics->n_shocks;
    double ahead[MAX_REGIMES + MAX_FACTORS], exponent[MAX_REGIMES], unused[MAX_REGIMES];
    const double *slope = ahead + n;
    for (int entry = 0; entry < n + m; entry++)
        ahead[entry] = intensity[entry] + row[entry];
    for (int from = 0; from < n; from++) {
        for (int to = 0; to < n; to++) {
            const int move = from * n + to;
            exponent[to] = -ahead[to];
            for (int a = 0; a < m; a++)
                exponent[to] -= slope[a] * dynamics->drift[move * m + a];
            for (int shock = 0; shock < k; shock++) {
                double exposure = 0;
                for (int a = 0; a < m; a++)
                    exposure += slope[a] * dynamics->loading[(move * m + a) * k + shock];
                exponent[to] += exposure * exposure / 2;
            }
        }
        row[from] = rate[from] - weigh(n, dynamics->transition + from * n, exponent, unused);
    }
    for (int b = 0; b < m; b++) {
        row[n + b] = rate[n + b];
        for (int a = 0; a < m; a++)
            row[n + b] += slope[a] * dynamics->persistence[a * m + b];
    }
}

/* The method of Grassmann, Taksar and Heyman never subtracts, so a regime that is left for ever
 * gets exactly 0. Take out a regime that leads to others, pass its inflows on to them, and solve
 * for those; its own share then balances its flows. `left` marks the regimes still in. */
static int balance(int n, double *flows, uint64_t left, double *law)
{
    for (int out = 0; out < n; out++) {
        const uint64_t others = left & ~((uint64_t)1 << out);
        double leaving = 0;
        if (others == left)
            continue;
        if (!others)
            return law[out] = 1, 1;
        for (int to = 0; to < n; to++)
            leaving += others >> to & 1 ? flows[out * n + to] : 0;
        if (!is_positive(leaving))
            continue;
        for (int from = 0; from < n; from++)
            for (int to = 0; to < n; to++)
                if (others >> from & others >> to & 1)
                    flows[from * n + to] += flows[from * n + out] * (flows[out * n + to] / leaving);
        if (!balance(n, flows, others, law))
            return 0;
        double entering = 0;
        for (int from = 0; from < n; from++)
            entering += others >> from & 1 ? law[from] * flows[from * n + out] : 0;
        for (int regime = 0; regime < n; regime++)
            law[regime] = (regime == out ? entering : law[regime] * leaving) / (entering + leaving);
        return 1;
    }
    return 0;
}

#endif
