/* Batch norm, an activation and a pool. The backward pass computes the activations again, and stores none. */
#include "vectors.h"

enum { ELU, RELU, SQUARE };

typedef struct {
    int64_t trials, times, maps, size;
    int64_t activation, maximum; /* a maximum is taken before the activation, and a mean after it */
    const vec *x;                /* (trial, time, group) */
    const float *weight, *bias;  /* (map) */
    vec *moments;                /* (trial, 2, group): each trial's mean and variance; null: x is not normalised */
    float *statistics;           /* (2, map): the batch's; in the backward pass, the weight's and bias' gradients */
    vec *out;                    /* (trial, window, group); in the backward pass, its gradient */
    vec *sums;                   /* (trial, 2, group): each trial's gradients of the scale and the shift */
    vec *by_x;                   /* like x, or null */
    float eps;
} Call;

LAYOUT(norm_pool, FIELD(trials), FIELD(times), FIELD(maps), FIELD(size), FIELD(activation), FIELD(maximum), FIELD(x),
       FIELD(weight), FIELD(bias), FIELD(moments), FIELD(statistics), FIELD(out), FIELD(sums), FIELD(by_x), FIELD(eps));

/* For z of at most 0, to a few units in the last place. */
INLINE vec exp_minus_one(vec z) {
    const float rounder = 12582912.0f; /* adding it leaves the nearest integer in the lowest bits */
    z = choose(z < -80.0f, (vec){0} - 80.0f, z);
    const vec shifted = z * 1.44269504f + rounder, n = shifted - rounder;
    const vec r = z - n * 0.693359375f + n * 2.12194440e-4f;
    const vec series = 0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720 + r * (1.0f / 5040)))));
    const vec power = (vec)((((mask)shifted + 127) & 255) << 23);
    return power * (r + r * r * series) + (power - 1.0f);
}

INLINE vec activated(int activation, vec z) {
    if (activation == SQUARE) return z * z;
    const mask low = z <= 0.0f; /* false for NaN, which so passes through */
    return choose(low, activation == ELU ? exp_minus_one((vec)(low & (mask)z)) : (vec){0}, z);
}

INLINE vec derivative(int activation, vec z) {
    if (activation == SQUARE) return 2.0f * z;
    const mask low = z <= 0.0f;
    return activation == ELU ? exp_minus_one((vec)(low & (mask)z)) + 1.0f : (vec)(~low & (mask)((vec){0} + 1.0f));
}

/* A group's norm is (x - mean) * scale + shift. Its moments' gradient is (x - mean) * slope + offset. */
typedef struct {
    vec mean, scale, shift, slope, offset;
} Norm;

/* The largest normalised value of a window, and where it is. The first of equals wins, and NaN, as in torch. */
INLINE vec largest(const vec *x, int64_t size, int64_t step, Norm norm, mask *winner) {
    vec best = (x[0] - norm.mean) * norm.scale + norm.shift;
    for (int32_t i = 1; i < size; i++) {
        const vec z = (x[i * step] - norm.mean) * norm.scale + norm.shift;
        const mask wins = (z > best) | (z != z);
        best = choose(wins, z, best);
        *winner = (wins & i) | (~wins & *winner);
    }
    return best;
}

int norm_pool_moments(const Call *call, Share share) {
    const int64_t times = call->times, groups = groups_of(call->maps);
    for (int64_t trial = share.first; trial < share.stop; trial++) {
        for (int64_t g = 0; g < groups; g++) {
            const vec *x = call->x + trial * times * groups + g;
            const vec mean = total(x, times, groups, (vec){0}, 0) / (float)times;
            call->moments[2 * trial * groups + g] = mean;
            call->moments[(2 * trial + 1) * groups + g] = total(x, times, groups, mean, 1) / (float)times;
        }
    }
    return 0;
}

enum { FORWARD, SUMS, BACKWARD };

/* Every share works this out from the trials' parts, and the first one reports it in `statistics`. */
static Norm norm_of(const Call *call, int64_t g, int pass, int reports) {
    const int64_t trials = call->trials, maps = call->maps, groups = groups_of(maps), step = 2 * groups;
    const vec zero = {0};
    Norm norm = {.shift = gather(call->bias, 1, maps, g)};
    vec gain = zero + 1.0f, first = zero, second = zero;
    if (call->moments) {
        const vec *moments = call->moments + g;
        first = norm.mean = total(moments, trials, step, zero, 0) / (float)trials;
        second = (total(moments + groups, trials, step, zero, 0) + total(moments, trials, step, first, 1)) / (float)trials;
        for (int i = 0; i < LANES; i++) gain[i] = 1.0f / __builtin_sqrtf(second[i] + call->eps);
    }
    norm.scale = gather(call->weight, 1, maps, g) * gain;
    if (pass == BACKWARD) {
        first = total(call->sums + g, trials, step, zero, 0) * gain;
        second = total(call->sums + groups + g, trials, step, zero, 0);
        const vec factor = call->moments ? norm.scale / -(float)(trials * call->times) : zero;
        norm.slope = first * gain * factor, norm.offset = second * factor;
    }
    if (reports && pass != SUMS)
        scatter(call->statistics, 1, maps, g, first), scatter(call->statistics + maps, 1, maps, g, second);
    return norm;
}

/* One trial and group. The last three arguments are constants, so each caller gets a loop of its own. */
INLINE void sweep(const Call call, Norm norm, int64_t trial, int64_t g, Ahead *next, int activation, int maximum, int pass) {
    const int64_t times = call.times, groups = groups_of(call.maps), size = call.size, windows = times / size;
    const vec *x = call.x + trial * times * groups + g;
    vec *by_x = pass == BACKWARD ? call.by_x + trial * times * groups + g : NULL;
    vec *out = call.out + trial * windows * groups + g, by_shift = {0}, by_scale = {0};
    const float part = 1.0f / size;
    Ahead ahead = *next;
    for (int64_t w = 0; w < windows; w++, x += size * groups, out += groups) {
        vec sum = {0}, moment = {0};
        mask winner = {0};
        const vec best = maximum ? largest(x, size, groups, norm, &winner) : sum;
        const vec grad = pass == FORWARD ? sum : maximum ? *out * derivative(activation, best) : *out * part;
        for (int32_t i = 0; i < size; i++) {
            const vec centred = x[i * groups] - norm.mean, z = centred * norm.scale + norm.shift;
            if (LANES == 16 || (w + i) % 2) fetch(&ahead);
            if (pass == FORWARD) {
                sum += activated(activation, z);
                continue;
            }
            const vec by_z = maximum ? (vec)((winner == i) & (mask)grad) : grad * derivative(activation, z);
            if (pass == BACKWARD) by_x[(w * size + i) * groups] = by_z * norm.scale + (centred * norm.slope + norm.offset);
            sum += by_z, moment += by_z * centred;
        }
        if (pass == FORWARD) *out = maximum ? activated(activation, best) : sum * part;
        by_shift += sum, by_scale += moment;
    }
    if (pass == SUMS) call.sums[2 * trial * groups + g] = by_scale, call.sums[(2 * trial + 1) * groups + g] = by_shift;
    for (int64_t t = windows * size; pass == BACKWARD && t < times; t++, x += groups)
        by_x[t * groups] = (*x - norm.mean) * norm.slope + norm.offset;
    *next = ahead;
}

INLINE int sweep_all(const Call *call, Share share, int pass) {
    const int64_t groups = groups_of(call->maps);
    Norm *norms = (Norm *)zeros(groups * sizeof(Norm) / sizeof(vec));
    if (!norms) return 1;
    for (int64_t g = 0; g < groups; g++) norms[g] = norm_of(call, g, pass, share.index == 0);
    for (int64_t trial = share.first; trial < share.stop && (pass != BACKWARD || call->by_x); trial++) {
        Ahead x = ahead_of(call->x, call->times * groups * sizeof(vec), trial + 1, 1, share.stop);
        for (int64_t g = 0; g < groups; g++) {
            if (call->activation == SQUARE) sweep(*call, norms[g], trial, g, &x, SQUARE, 0, pass);
            else if (call->activation == ELU && call->maximum) sweep(*call, norms[g], trial, g, &x, ELU, 1, pass);
            else if (call->activation == ELU) sweep(*call, norms[g], trial, g, &x, ELU, 0, pass);
            else if (call->maximum) sweep(*call, norms[g], trial, g, &x, RELU, 1, pass);
            else sweep(*call, norms[g], trial, g, &x, RELU, 0, pass);
        }
    }
    free(norms);
    return 0;
}

int norm_pool_forward(const Call *call, Share share) { return sweep_all(call, share, FORWARD); }
int norm_pool_sums(const Call *call, Share share) { return sweep_all(call, share, SUMS); }
int norm_pool_backward(const Call *call, Share share) { return sweep_all(call, share, BACKWARD); }
