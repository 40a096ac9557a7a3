/* The step, bridge and weighting that every economy shares, for WIDTH paths at a time.
 *
 * What accumulates along a path is double precision. One step's coefficients and increments
 * are single, like the normals that they multiply.
 */
#ifndef SIMCORE_PATHS_H
#define SIMCORE_PATHS_H

#include "lanes.h"
#include "passage.h"

#define MAX_FACTORS 2
#define LARGEST_SHIFT 8.0f /* standard deviations; its likelihood ratio still fits a float */

/* Defaults are settled a band of paths at a time, and only in bands with a path near the
 * barrier. One is far if its distances before and after a step multiply to this many of the
 * step's variances. By reflection, that leaves out under exp(-FAR) of any default probability. */
#define BAND 16
#define FAR 16.0f

typedef struct {
    double distance[WIDTH], state[MAX_FACTORS][WIDTH];
    double area[WIDTH];   /* with two factors, the first one's integral over time */
    double weight[WIDTH]; /* the probability of surviving so far, times the likelihood ratio */
    double defaulted[WIDTH], loss[WIDTH];
    float height[WIDTH]; /* the distance, rounded */
    int32_t strayed[WIDTH];
} Paths;

/* Annual coefficients over one step. Each factor has a shock of its own, on which the distance
 * has a loading; the last loading is on a shock that moves the distance alone. */
typedef struct {
    float drift[WIDTH], loading[MAX_FACTORS + 1][WIDTH];
    float state_drift[MAX_FACTORS][WIDTH], state_volatility[MAX_FACTORS][WIDTH];
    int32_t outside[WIDTH];
} Move;

/* An economy is two functions. The first fills in the coefficients before a step. The second
 * gives, after step k, the present value lost in a default for the band that starts at `first`. */
typedef void (*Coefficients)(const void *economy, const Step *step, const Paths *paths, Move *move);
typedef void (*Severity)(const void *economy, const Run *run, int k, const Paths *paths, int first,
                         double *out);

/* A step's variance, and the product of the distances at its two ends. */
typedef struct {
    float variance[WIDTH], product[WIDTH];
} Bridge;

/* The normal hazard rate, density over upper tail, roughly: exact at 0 and as z grows. */
INLINE float normal_hazard(float z) { return (z + __builtin_sqrtf(z * z + 2.546f)) / 2; }

/* The shift that would make default certain if the coefficients stayed as they are: the slope
 * of ln H, with H the probability of default in the time left. For a distance a and a drift b,
 * both in standard deviations over that time, H = N(-a - b) + exp(-2 a b) N(b - a), so
 *     -dlnH/da = 2 hazard(a + b) (hazard(a - b) + b) / (hazard(a + b) + hazard(a - b)).
 * Any shift is unbiased, so a rough hazard costs only variance. `tilt` is the shift of the
 * distance's standard normal over its volatility; a shock moves by tilt times its loading. */
INLINE void aim(const Step *step, const float *restrict distance, const float *restrict drift,
                const float *restrict variance, float *restrict tilt)
{
    const float root_left = __builtin_sqrtf((float)step->years_left), per_root = 1 / root_left;
    const float share = __builtin_sqrtf((float)step->length) * per_root;
    float per_volatility[WIDTH], b[WIDTH], direct[WIDTH], mirrored[WIDTH];
    for (int i = 0; i < WIDTH; i++)
        per_volatility[i] = 1 / __builtin_sqrtf(variance[i]);
    for (int i = 0; i < WIDTH; i++) {
        float a = distance[i] * per_volatility[i] * per_root;
        a = a > -3 ? a : -3; /* between checks a path can be well below the barrier */
        b[i] = drift[i] * per_volatility[i] * root_left;
        direct[i] = normal_hazard(a + b[i]), mirrored[i] = normal_hazard(a - b[i]);
    }
    for (int i = 0; i < WIDTH; i++) {
        float shift = 2 * share * direct[i] * (mirrored[i] + b[i]) / (direct[i] + mirrored[i]);
        shift = shift > 0 ? shift : 0;
        tilt[i] = -(shift < LARGEST_SHIFT ? shift : LARGEST_SHIFT) * per_volatility[i];
    }
}

INLINE void advance(const Step *step, int n_factors, int adaptive, const float *restrict shocks,
                    const Move *restrict move, Paths *restrict paths, Bridge *restrict bridge)
{
    const float length = (float)step->length, root = __builtin_sqrtf(length);
    float variance[WIDTH], noise[WIDTH], tilt[WIDTH];
    for (int i = 0; i < WIDTH; i++) {
        variance[i] = 1e-12f, noise[i] = 0;
        for (int j = 0; j <= n_factors; j++) {
            variance[i] += move->loading[j][i] * move->loading[j][i];
            noise[i] += move->loading[j][i] * shocks[j * WIDTH + i];
        }
    }
    if (adaptive) {
        aim(step, paths->height, move->drift, variance, tilt);
        for (int i = 0; i < WIDTH; i++) {
            paths->weight[i] *= sim_expf(-tilt[i] * (noise[i] + tilt[i] * variance[i] / 2));
            noise[i] += tilt[i] * variance[i];
        }
    }
    for (int i = 0; i < WIDTH; i++) {
        float height = (float)(paths->distance[i] += move->drift[i] * length + noise[i] * root);
        bridge->variance[i] = variance[i] * length, bridge->product[i] = paths->height[i] * height;
        paths->height[i] = height;
    }
    for (int j = 0; j < n_factors; j++)
        for (int i = 0; i < WIDTH; i++) {
            float shock = shocks[j * WIDTH + i];
            shock = adaptive ? shock + tilt[i] * move->loading[j][i] : shock;
            double change = move->state_drift[j][i] * length
                            + move->state_volatility[j][i] * root * shock;
            if (n_factors == 2 && j == 0)
                paths->area[i] += (paths->state[j][i] + change / 2) * step->length;
            paths->state[j][i] += change;
        }
}

/* List the first path of each band in which one can have defaulted, and return how many. */
INLINE int near_bands(const Run *run, const Paths *restrict paths, const Bridge *restrict bridge,
                      int *restrict firsts)
{
    uint8_t near[WIDTH];
    if (run->bridge)
        for (int i = 0; i < WIDTH; i++)
            near[i] = bridge->product[i] < FAR * bridge->variance[i];
    else
        for (int i = 0; i < WIDTH; i++)
            near[i] = paths->height[i] <= 0;
    int count = 0;
    for (int first = 0; first < WIDTH; first += BAND) {
        uint64_t flags[2];
        memcpy(flags, near + first, BAND);
        firsts[count] = first;
        count += (flags[0] | flags[1]) != 0;
    }
    return count;
}

/* Each path's probability of default in the step. A Brownian bridge touches 0 with probability
 * exp(-2 product / variance), whatever its drift, and so whatever the shift. */
INLINE void crossings(const Run *run, const Paths *restrict paths, const Bridge *restrict bridge,
                      int first, float *restrict out)
{
    const float *product = bridge->product + first, *variance = bridge->variance + first;
    if (run->bridge)
#pragma omp simd
        for (int i = 0; i < BAND; i++)
            out[i] = sim_expf(-2 * (product[i] > 0 ? product[i] : 0) / variance[i]);
    else
#pragma omp simd
        for (int i = 0; i < BAND; i++)
            out[i] = paths->height[first + i] <= 0 ? 1 : 0;
}

/* Each default is weighted by the likelihood ratio at its own step. */
INLINE void settle(const Run *run, int k, const void *economy, Severity severity_of,
                   const Bridge *restrict bridge, Paths *restrict paths)
{
    int firsts[WIDTH / BAND];
    float crossing[WIDTH / BAND][BAND];
    const int count = near_bands(run, paths, bridge, firsts);
    for (int band = 0; band < count; band++)
        crossings(run, paths, bridge, firsts[band], crossing[band]);
    for (int band = 0; band < count; band++) {
        const size_t first = (size_t)firsts[band];
        double severity[BAND];
        severity_of(economy, run, k, paths, (int)first, severity);
#pragma omp simd
        for (size_t i = 0; i < BAND; i++) {
            double mass = paths->weight[first + i] * crossing[band][i];
            paths->defaulted[first + i] += mass;
            paths->loss[first + i] += mass * severity[i];
            paths->weight[first + i] -= mass;
        }
    }
}

INLINE void mark_strays(const Move *restrict move, Paths *restrict paths)
{
    int32_t any = 0;
    for (int i = 0; i < WIDTH; i++)
        any |= move->outside[i];
    for (int i = 0; any && i < WIDTH; i++)
        paths->strayed[i] |= move->outside[i] & (paths->weight[i] > 0);
}

INLINE void begin_paths(const Run *run, Paths *paths)
{
    memset(paths, 0, sizeof *paths);
    for (int i = 0; i < WIDTH; i++) {
        paths->distance[i] = run->start[0], paths->height[i] = (float)run->start[0];
        paths->state[0][i] = run->start[1], paths->state[1][i] = run->start[2];
        paths->weight[i] = 1;
    }
}

static inline void trace_step(const Run *run, int64_t done, int used, int k, const Paths *paths)
{
    for (int i = 0; i < used; i++) {
        double *out = run->trace + ((done + i) * run->n_steps + k) * 4;
        out[0] = paths->distance[i], out[3] = paths->weight[i];
        out[1] = paths->state[0][i], out[2] = paths->state[1][i];
    }
}

INLINE int64_t run_paths(const Run *run, const void *economy, int n_factors,
                         Coefficients coefficients, Severity severity_of)
{
    _Alignas(64) float shocks[(MAX_FACTORS + 1) * WIDTH];
    _Alignas(64) Bridge bridge;
    _Alignas(64) Lanes lanes;
    _Alignas(64) Paths paths;
    _Alignas(64) Move move;
    int64_t strayed = 0;
    for (int64_t done = 0; done < run->count; done += WIDTH) {
        const int used = run->count - done < WIDTH ? (int)(run->count - done) : WIDTH;
        seed_lanes(&lanes, run->key, run->first + (uint64_t)done, run->part);
        begin_paths(run, &paths);
        for (int k = 0; k < run->n_steps; k++) {
            fill_normals(&lanes, shocks, (n_factors + 1) * WIDTH);
            coefficients(economy, run->steps + k, &paths, &move);
            if (n_factors > 0)
                mark_strays(&move, &paths);
            if (run->adaptive) /* as constants, so that each copy drops what it does not need */
                advance(run->steps + k, n_factors, 1, shocks, &move, &paths, &bridge);
            else
                advance(run->steps + k, n_factors, 0, shocks, &move, &paths, &bridge);
            if (run->steps[k].checked != 0)
                settle(run, k, economy, severity_of, &bridge, &paths);
            if (run->trace)
                trace_step(run, done, used, k, &paths);
        }
        for (int i = 0; i < used; i++) {
            run->defaulted[done + i] = paths.defaulted[i], run->loss[done + i] = paths.loss[i];
            strayed += paths.strayed[i];
        }
    }
    return strayed;
}

#endif
