/* Who defaults in one scenario, and when.
 *
 * Given the path, a name defaults when its rate times its sector's cumulated intensity passes an
 * exponential threshold. With thresholds drawn at the tilted rate, the log ratio of densities is
 * surplus x intensity for a survivor, and for a defaulter that up to its default, less log_tilt.
 */
#ifndef SIMCORE_DEFAULTS_H
#define SIMCORE_DEFAULTS_H

#include "contagion.h"

#define N_WAITS (2 * LANES)
#define ROOM 256 /* candidates that are settled together */
#define WIDTH 8  /* partial sums, as many on every instruction set */

/* Names of one sector whose thresholds are low enough that they may default. A threshold is
 * `bound` times the fractional part of `skip`. */
typedef struct {
    int count;
    int32_t name[ROOM];
    double skip[ROOM], bound[ROOM];
} Candidates;

typedef struct {
    int32_t obligor;
    double loss;
} Default;

typedef struct {
    Path path;
    double waits[N_WAITS];
    int n_waits; /* still unused */
    Candidates candidates;
    double *by_year, *by_sector;
    Default *defaults; /* NULL unless contributions are wanted */
    int64_t n_defaults;
} Scenario;

/* One sector over years `first` to `end` - 1, in which each name defaults at most once. */
typedef struct {
    int sector, first, end;
    const double *elapsed; /* the sector's intensity, cumulated to the start of each year */
} Span;

static inline double loss_of(const Book *book, int32_t name, Stream *stream)
{
    double loss = book->names[name].loss;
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

/* The sum of the values whose `times` are under `limit`. n is a multiple of WIDTH. */
INLINE double sum_before(double limit, const double *times, const double *values, int n)
{
    double sums[WIDTH] = {0}, total = 0;
    for (int row = 0; row < n; row += WIDTH)
#pragma omp simd
        for (int i = 0; i < WIDTH; i++) {
            const double value = values[row + i];
            sums[i] += times[row + i] < limit ? value : 0;
        }
    for (int i = 0; i < WIDTH; i++)
        total += sums[i];
    return total;
}

/* Thin the candidates, and add those that default to the scenario's loss and weight. A name's
 * threshold over its rate is its time of default, on the clock of the sector's intensity. */
static void settle(const Book *book, const Span *span, Scenario *scenario)
{
    Candidates *found = &scenario->candidates;
    const int count = found->count, n = (count + WIDTH - 1) / WIDTH * WIDTH;
    const int tilted = scenario->path.tilted;
    const double start = span->elapsed[span->first], end = span->elapsed[span->end] - start;
    Name names[ROOM];
    double times[ROOM], losses[ROOM], log_ratios[ROOM];
    for (int i = 0; i < count; i++)
        names[i] = book->names[found->name[i]];
    for (int i = count; i < n; i++) /* pad with names that lose nothing and are not tilted */
        names[i] = (Name){{1, 1}, 0, 0}, found->skip[i] = found->bound[i] = 0;
    for (int i = 0; i < n; i++) {
        const double plain = names[i].rate[0], steep = names[i].rate[1], skip = found->skip[i];
        times[i] = (skip - (int32_t)skip) * found->bound[i] / (tilted ? steep : plain);
        log_ratios[i] = (plain - steep) * (end - times[i]) - names[i].log_tilt;
        losses[i] = names[i].loss;
    }
    if (book->first_facility)
        for (int i = 0; i < count; i++)
            if (times[i] < end)
                losses[i] = loss_of(book, found->name[i], &scenario->path.stream);
    scenario->path.log_ratio += sum_before(end, times, log_ratios, n);
    double so_far = 0;
    for (int year = span->first; year < span->end; year++) {
        const double loss = sum_before(span->elapsed[year + 1] - start, times, losses, n);
        scenario->by_year[year] += loss - so_far, so_far = loss;
    }
    scenario->by_sector[span->sector] += so_far;
    if (scenario->defaults) {
        Default *next = scenario->defaults + scenario->n_defaults;
        for (int i = 0; i < count; i++) /* a survivor is written over */
            *next = (Default){book->obligor[found->name[i]], losses[i]}, next += times[i] < end;
        scenario->n_defaults = next - scenario->defaults;
    }
    found->count = 0;
}

/* Laid end to end, each `bound` long, the names meet a Poisson process: its first point in a name
 * is that name's threshold. So one exponential gives both the next name whose threshold is under
 * the bound, and the threshold itself. */
static inline void skip_through(const Book *book, const Bucket *bucket, const Span *span,
                                Scenario *scenario)
{
    Candidates *found = &scenario->candidates;
    const double intensity = span->elapsed[span->end] - span->elapsed[span->first];
    const double bound = bucket->top[scenario->path.tilted] * intensity, per_bound = 1 / bound;
    const Name *names = book->names;
    const int64_t end = (int64_t)bucket->end;
    for (int64_t name = (int64_t)bucket->first; name < end;) {
        if (scenario->n_waits == 0) {
            if (found->count > ROOM - N_WAITS)
                settle(book, span, scenario);
            fill_exponential(&scenario->path.stream.lanes, scenario->waits, N_WAITS);
            scenario->n_waits = N_WAITS;
        }
        int64_t count = found->count, n_waits = scenario->n_waits;
        while (n_waits > 0) {
            const double skip = scenario->waits[--n_waits] * per_bound;
            name += (int64_t)(skip < bucket->end ? skip : bucket->end);
            if (name >= end)
                break;
            __builtin_prefetch(&names[name].rate), __builtin_prefetch(&names[name].loss);
            found->name[count] = (int32_t)name++;
            found->skip[count] = skip, found->bound[count++] = bound;
        }
        found->count = (int)count, scenario->n_waits = (int)n_waits;
    }
}

static inline double loss_of_copies(const Book *book, int32_t name, int64_t count, Stream *stream)
{
    const int64_t *range = book->first_facility ? book->first_facility + book->obligor[name] : NULL;
    if (!range || range[0] == range[1])
        return (double)count * book->names[name].loss;
    double loss = 0;
    for (int64_t i = 0; i < count; i++)
        loss += loss_of(book, name, stream);
    return loss;
}

static inline double chance(double hazard) { return -sim_expm1(-hazard); }

/* Identical names need a binomial draw of how many default, and then one of when for each year.
 * Only the first is tilted, so the weight does not vary with the timing. */
static void default_alike(const Book *book, const Bucket *bucket, const Span *span,
                          Scenario *scenario)
{
    Path *path = &scenario->path;
    const int32_t index = (int32_t)bucket->first;
    const double *rate = bucket->top, *elapsed = span->elapsed, end = elapsed[span->end];
    const double intensity = end - elapsed[span->first];
    const int certain = rate[0] == __builtin_inf();
    int64_t left = (int64_t)bucket->copies;
    if (!certain)
        left = draw_binomial(&path->stream, left, chance(rate[path->tilted] * intensity));
    if (left > 0 && !certain)
        path->log_ratio += (double)left
                           * (sim_log(chance(rate[0] * intensity) / chance(rate[1] * intensity))
                              - (rate[1] - rate[0]) * intensity);
    double total = 0;
    for (int year = span->first; left > 0; year++) {
        int64_t count = left;
        if (!certain && elapsed[year + 1] < end) {
            double now = chance(rate[0] * (elapsed[year + 1] - elapsed[year]));
            double share = now / chance(rate[0] * (end - elapsed[year]));
            count = draw_binomial(&path->stream, left, share < 1 ? share : 1);
        }
        double loss = loss_of_copies(book, index, count, &path->stream);
        scenario->by_year[year] += loss, total += loss, left -= count;
    }
    scenario->by_sector[span->sector] += total;
    if (scenario->defaults && total > 0)
        scenario->defaults[scenario->n_defaults++] = (Default){book->obligor[index], total};
}

static inline void draw_defaults(const Contagion *model, const Tilt *tilt, const Book *book,
                                 Scenario *scenario)
{
    const int length = model->replacement ? 1 : model->horizon;
    const Bucket *first = book->buckets, *end = first;
    for (int sector = 0; sector < model->n_sectors; sector++, first = end) {
        const double *elapsed = scenario->path.elapsed + sector * (model->horizon + 1);
        scenario->path.log_ratio += tilt->surplus[sector] * elapsed[model->horizon];
        scenario->by_sector[sector] = 0;
        while (end < book->buckets + book->n_buckets && end->sector == sector)
            end++;
        for (int year = 0; year < model->horizon; year += length) {
            const Span span = {sector, year, year + length, elapsed};
            for (const Bucket *bucket = first; bucket < end; bucket++)
                if (bucket->copies > 0)
                    default_alike(book, bucket, &span, scenario);
                else
                    skip_through(book, bucket, &span, scenario);
            if (scenario->candidates.count > 0)
                settle(book, &span, scenario);
        }
    }
}

#endif
