/* Scenarios one by one: the path, the defaults, and each part's share of the tails. */
#include <stdlib.h>

#include "defaults.h"

#define AHEAD 16 /* defaults, for whose obligors memory is asked in advance */

INLINE void add_to_tails(int n_levels, const double *weights, double loss, double *sums)
{
    for (int level = 0; level < n_levels; level++, sums += 3) {
        double weighted = weights[level] * loss;
        sums[0] += weighted, sums[1] += weighted * weights[level], sums[2] += weighted * weighted;
    }
}

/* Give each obligor's whole loss to the first of its defaults. `own` starts and ends at 0. */
static void gather_repeats(Default *list, int64_t count, double *own)
{
    for (int64_t i = 0; i < count; i++)
        own[list[i].obligor] += list[i].loss;
    for (int64_t i = 0; i < count; i++)
        list[i].loss = own[list[i].obligor], own[list[i].obligor] = 0;
}

static void contribute(const Contagion *model, const Book *book, const Bins *bins, int32_t bin,
                       double weight, Scenario *scenario, double *own, double *sums)
{
    const int n_levels = bins->n_levels;
    double weights[MAX_LEVELS], any = 0;
    for (int level = 0; level < n_levels; level++)
        any += weights[level] = weight
                                * (bin > bins->edge[level]    ? 1
                                   : bin == bins->edge[level] ? bins->share[level]
                                                              : 0);
    if (any == 0)
        return;
    Default *list = scenario->defaults;
    const int64_t count = scenario->n_defaults, stride = 3 * n_levels;
    if (model->replacement || book->n_names > book->n_obligors)
        gather_repeats(list, count, own);
    for (int64_t i = 0; i < count; i++) {
        const double *later = sums + stride * list[i + AHEAD < count ? i + AHEAD : i].obligor;
        __builtin_prefetch(later), __builtin_prefetch(later + stride - 1);
        add_to_tails(n_levels, weights, list[i].loss, sums + stride * list[i].obligor);
    }
    for (int s = 0; s < model->n_sectors; s++)
        add_to_tails(n_levels, weights, scenario->by_sector[s],
                     sums + stride * (book->n_obligors + s));
}

static int32_t bin_of(const Bins *bins, double loss)
{
    int32_t low = 0, high = bins->n_tops;
    while (low < high) {
        int32_t middle = (low + high) / 2;
        if (loss > bins->tops[middle])
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int allocate(const Contagion *model, const Book *book, int listed, Scenario *scenario)
{
    const size_t n_sectors = (size_t)model->n_sectors,
                 spans = model->replacement ? (size_t)model->horizon : 1;
    Path *path = &scenario->path;
    path->elapsed = malloc(sizeof(double) * n_sectors * ((size_t)model->horizon + 1));
    path->odds = malloc(sizeof(double) * (n_sectors + 1));
    path->ill = malloc(n_sectors), path->moved = malloc(n_sectors);
    scenario->by_sector = malloc(sizeof(double) * n_sectors);
    if (listed)
        scenario->defaults = malloc(sizeof(Default) * ((size_t)book->n_names * spans + 1));
    return path->elapsed && path->odds && path->ill && path->moved && scenario->by_sector
           && (scenario->defaults || !listed);
}

int KERNEL(simulate_losses)(uint64_t key, uint64_t first, int64_t count, const Contagion *contagion,
                            const Tilt *tilt, const Book *book, const Bins *bins, Outcomes *out)
{
    Scenario scenario = {0};
    Path *path = &scenario.path;
    const int listed = bins->n_levels > 0;
    double *own = calloc(listed ? (size_t)book->n_obligors + 1 : 1, sizeof(double));
    const int allocated = allocate(contagion, book, listed, &scenario) && own;
    for (int64_t i = 0; allocated && i < count; i++) {
        seed_stream(&path->stream, key, first + (uint64_t)i, 0);
        path->tilted = draw_uniform(&path->stream) > tilt->plain, path->log_ratio = 0;
        scenario.n_waits = 0, scenario.n_defaults = 0,
        scenario.by_year = out->by_year + i * contagion->horizon;
        out->floored += draw_path(contagion, tilt, path);
        draw_defaults(contagion, tilt, book, &scenario);
        for (int year = 0; year < contagion->horizon; year++)
            out->loss[i] += scenario.by_year[year];
        out->weight[i] = 1 / (tilt->plain + (1 - tilt->plain) * sim_exp(-path->log_ratio));
        out->bin[i] = bin_of(bins, out->loss[i]);
        if (listed)
            contribute(contagion, book, bins, out->bin[i], out->weight[i], &scenario, own,
                       out->sums);
    }
    free(path->elapsed), free(path->odds), free(path->ill), free(path->moved);
    free(scenario.by_sector), free(scenario.defaults), free(own);
    return allocated;
}
