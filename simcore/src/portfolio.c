/* Given the path, a name defaults when its rate times its sector's cumulated intensity passes an
 * exponential threshold. With thresholds drawn at the tilted rate, the log ratio of densities is
 * surplus x intensity for a survivor, and for a defaulter that up to its default, less log_tilt.
 */
#include <stdlib.h>

#include "contagion.h"

#define N_WAITS (4 * LANES)
#define AHEAD 16 /* defaults, for whose obligors memory is asked in advance */

typedef struct {
    int32_t name;
    int16_t sector, year; /* a candidate that survives has year -1 */
    double amount; /* a candidate's threshold, and then its loss */
} Default;

typedef struct {
    Path path;
    double waits[N_WAITS];
    int n_waits;
    Default *defaults;
    int64_t n_defaults;
    double *by_year, *own; /* this scenario's loss by year, and by obligor and sector */
} Scenario;

/* Years `first` to `end` - 1, in which each name defaults at most once. */
typedef struct {
    int first, end;
} Span;

static double loss_of(const Book *book, int32_t name, Stream *stream)
{
    double loss = book->names[name].loss;
    if (!book->first_facility)
        return loss;
    const int64_t *range = book->first_facility + book->obligor[name];
    for (int64_t i = range[0]; i < range[1]; i++) {
        const Facility *facility = book->facilities + i;
        double lost = draw_gamma(stream, facility->shape_lost),
               kept = draw_gamma(stream, facility->shape_kept);
        if (lost + kept == 0) { /* both underflowed: the law is all but two points */
            lost = draw_uniform(stream) * (facility->shape_lost + facility->shape_kept)
                   < facility->shape_lost;
            kept = 1 - lost;
        }
        loss += facility->exposure * lost / (lost + kept);
    }
    return loss;
}

/* Skip and thin. Laid end to end, each `bound` long, the names meet a Poisson process: its first
 * point in a name is that name's threshold. So one exponential gives both the next name whose
 * threshold is under the bound, and the threshold itself, here as the least rate that defaults. */
static int64_t list_candidates(const Name *names, const Bucket *bucket, double intensity,
                               Scenario *scenario)
{
    const double top = bucket->top[scenario->path.tilted], per_bound = 1 / (top * intensity);
    const int64_t end = (int64_t)bucket->end;
    Default *restrict out = scenario->defaults + scenario->n_defaults;
    int64_t count = 0;
    int n_waits = scenario->n_waits;
    for (int64_t name = (int64_t)bucket->first; name < end; name++) {
        if (n_waits == 0)
            fill_exponential(&scenario->path.stream.lanes, scenario->waits,
                             (size_t)(n_waits = N_WAITS));
        double skip = scenario->waits[--n_waits] * per_bound;
        if (!(skip < (double)(end - name)))
            break;
        name += (int64_t)skip;
        __builtin_prefetch(&names[name].rate), __builtin_prefetch(&names[name].loss);
        out[count].name = (int32_t)name, out[count++].amount = (skip - (double)(int64_t)skip) * top;
    }
    scenario->n_waits = n_waits;
    return count;
}

static void default_unlike(const Book *book, const Bucket *bucket, const double *elapsed, Span span,
                           Scenario *scenario)
{
    const int tilted = scenario->path.tilted;
    const double intensity = elapsed[span.end] - elapsed[span.first];
    Default *found = scenario->defaults + scenario->n_defaults;
    const int64_t candidates = list_candidates(book->names, bucket, intensity, scenario);
    double log_ratio = 0;
    /* Apart from the next loop, so that no store's address waits for a name or a division. */
    for (int64_t i = 0; i < candidates; i++) {
        const Name *name = book->names + found[i].name;
        const int defaults = found[i].amount < name->rate[tilted];
        const double reached =
            elapsed[span.first] + intensity * found[i].amount / name->rate[tilted];
        int year = span.first;
        for (int t = span.first + 1; t < span.end; t++)
            year += elapsed[t] <= reached;
        log_ratio -=
            defaults
            * ((name->rate[1] - name->rate[0]) * (elapsed[span.end] - reached) + name->log_tilt);
        found[i].year = (int16_t)(year | (defaults - 1)), found[i].amount = name->loss;
    }
    int64_t count = 0;
    for (int64_t i = 0; i < candidates; i++) {
        Default each = found[i];
        const int defaults = each.year >= 0;
        if (book->first_facility && defaults)
            each.amount = loss_of(book, each.name, &scenario->path.stream);
        scenario->by_year[defaults * each.year] += defaults * each.amount;
        each.sector = (int16_t)bucket->sector;
        found[count] = each, count += defaults;
    }
    scenario->path.log_ratio += log_ratio;
    scenario->n_defaults += count;
}

static double loss_of_copies(const Book *book, int32_t name, int64_t count, Stream *stream)
{
    const int64_t *range = book->first_facility ? book->first_facility + book->obligor[name] : NULL;
    if (!range || range[0] == range[1])
        return (double)count * book->names[name].loss;
    double loss = 0;
    for (int64_t i = 0; i < count; i++)
        loss += loss_of(book, name, stream);
    return loss;
}

static double chance(double hazard) { return -sim_expm1(-hazard); }

/* Identical names need a binomial draw of how many default, and then one of when for each year.
 * Only the first is tilted, so the weight does not vary with the timing. */
static void default_alike(const Book *book, const Bucket *bucket, const double *elapsed, Span span,
                          Scenario *scenario)
{
    Path *path = &scenario->path;
    const int32_t index = (int32_t)bucket->first;
    const double *rate = book->names[index].rate, end = elapsed[span.end];
    const double intensity = end - elapsed[span.first];
    const int certain = rate[0] == __builtin_inf();
    int64_t left = (int64_t)bucket->copies;
    if (!certain)
        left = draw_binomial(&path->stream, left, chance(rate[path->tilted] * intensity));
    if (left > 0 && !certain)
        path->log_ratio += (double)left
                           * (sim_log(chance(rate[0] * intensity) / chance(rate[1] * intensity))
                              - (rate[1] - rate[0]) * intensity);
    double total = 0;
    for (int year = span.first; left > 0; year++) {
        int64_t count = left;
        if (!certain && elapsed[year + 1] < end) {
            double now = chance(rate[0] * (elapsed[year + 1] - elapsed[year]));
            double share = now / chance(rate[0] * (end - elapsed[year]));
            count = draw_binomial(&path->stream, left, share < 1 ? share : 1);
        }
        double loss = loss_of_copies(book, index, count, &path->stream);
        scenario->by_year[year] += loss, total += loss, left -= count;
    }
    if (total > 0)
        scenario->defaults[scenario->n_defaults++] =
            (Default){index, (int16_t)bucket->sector, 0, total};
}

static void draw_defaults(const Contagion *model, const Tilt *tilt, const Book *book,
                          Scenario *scenario)
{
    const int stride = model->horizon + 1, length = model->replacement ? 1 : model->horizon;
    const double *elapsed = scenario->path.elapsed;
    for (int s = 0; s < model->n_sectors; s++)
        scenario->path.log_ratio += tilt->surplus[s] * elapsed[s * stride + model->horizon];
    for (Span span = {0, length}; span.first < model->horizon;
         span.first += length, span.end += length)
        for (const Bucket *bucket = book->buckets; bucket < book->buckets + book->n_buckets;
             bucket++)
            (bucket->copies > 0 ? default_alike : default_unlike)(
                book, bucket, elapsed + (int)bucket->sector * stride, span, scenario);
}

/* Move a part's loss from `own` to its sums. */
INLINE void add_to_tails(int n_levels, const double *weights, double *own, double *sums)
{
    for (int level = 0; level < n_levels; level++, sums += 3) {
        double weighted = weights[level] * *own;
        sums[0] += weighted, sums[1] += weighted * weights[level], sums[2] += weighted * weighted;
    }
    *own = 0;
}

/* An obligor can default more than once, by its copies or when replaced, so gather first. */
static void contribute(const Book *book, int n_sectors, const Bins *bins, int32_t bin,
                       double weight, Scenario *scenario, double *sums)
{
    const int n_levels = bins->n_levels;
    double weights[MAX_LEVELS], *own = scenario->own, any = 0;
    for (int level = 0; level < n_levels; level++)
        any += weights[level] = weight
                                * (bin > bins->edge[level]    ? 1
                                   : bin == bins->edge[level] ? bins->share[level]
                                                              : 0);
    if (any == 0)
        return;
    Default *list = scenario->defaults;
    const int64_t count = scenario->n_defaults, stride = 3 * n_levels;
    for (int64_t i = 0; i < count; i++)
        list[i].name = book->obligor[list[i].name];
    for (int64_t i = 0; i < count; i++) {
        __builtin_prefetch(own + list[i + AHEAD < count ? i + AHEAD : i].name);
        own[list[i].name] += list[i].amount,
            own[book->n_obligors + list[i].sector] += list[i].amount;
    }
    for (int64_t i = 0; i < count; i++) {
        const int64_t later = list[i + AHEAD < count ? i + AHEAD : i].name;
        __builtin_prefetch(own + later), __builtin_prefetch(sums + stride * later);
        __builtin_prefetch(sums + stride * later + stride - 1);
        add_to_tails(n_levels, weights, own + list[i].name, sums + stride * list[i].name);
    }
    for (int64_t part = book->n_obligors; part < book->n_obligors + n_sectors; part++)
        add_to_tails(n_levels, weights, own + part, sums + stride * part);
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

static int allocate(const Contagion *model, const Book *book, Scenario *scenario)
{
    const size_t n_sectors = (size_t)model->n_sectors,
                 spans = model->replacement ? (size_t)model->horizon : 1;
    Path *path = &scenario->path;
    path->elapsed = malloc(sizeof(double) * n_sectors * ((size_t)model->horizon + 1));
    path->odds = malloc(sizeof(double) * (n_sectors + 1));
    path->ill = malloc(n_sectors), path->moved = malloc(n_sectors);
    scenario->defaults = malloc(sizeof(Default) * ((size_t)book->n_names * spans + 1));
    scenario->own = calloc((size_t)book->n_obligors + n_sectors, sizeof(double));
    return path->elapsed && path->odds && path->ill && path->moved && scenario->defaults
           && scenario->own;
}

int KERNEL(simulate_losses)(uint64_t key, uint64_t first, int64_t count, const Contagion *contagion,
                            const Tilt *tilt, const Book *book, const Bins *bins, Outcomes *out)
{
    Scenario scenario;
    Path *path = &scenario.path;
    const int allocated = allocate(contagion, book, &scenario);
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
        if (bins->n_levels > 0)
            contribute(book, contagion->n_sectors, bins, out->bin[i], out->weight[i], &scenario,
                       out->sums);
    }
    free(path->elapsed), free(path->odds), free(path->ill), free(path->moved);
    free(scenario.defaults), free(scenario.own);
    return allocated;
}
