/* Batch norm, an activation and a pool. The backward pass computes the activations again, and stores none. */
#include "vectors.h"

enum { ELU, RELU, SQUARE };

typedef struct {
    int64_t times, groups, size;
    int64_t activation, maximum; /* a maximum is taken before the activation, and a mean after it */
    const vec *x;                /* (trial, time, group) */
    const vec *affine;           /* (3, group): the norm is (x - first) * second + third */
    const vec *line;             /* (2, group): the moments' gradient is (x - mean) * first + second */
    vec *out;                    /* (trial, window, group); in the backward pass, its gradient */
    vec *sums;                   /* (trial, 2, group) */
    vec *by_x;                   /* like x */
} Job;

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

/* The largest normalised value of a window, and where it is. The first of equals wins, and NaN, as in torch. */
INLINE vec largest(const Job *job, const vec *x, vec mean, vec scale, vec shift, mask *winner) {
    vec best = (x[0] - mean) * scale + shift;
    *winner = (mask){0};
    for (int32_t i = 1; i < job->size; i++) {
        const vec z = (x[i * job->groups] - mean) * scale + shift;
        const mask wins = (z > best) | (z != z);
        best = choose(wins, z, best);
        *winner = (wins & i) | (~wins & *winner);
    }
    return best;
}

/* The sum over time of x - centre, or of its square, in four chains that run side by side. */
INLINE vec total(const vec *x, int64_t times, int64_t step, vec centre, int squared) {
    vec sum[4] = {0};
    for (int64_t t = 0; t < times; t += 4) {
        UNROLLED for (int i = 0; i < 4; i++) {
            const vec value = t + i < times ? x[(t + i) * step] - centre : (vec){0};
            sum[i] += squared ? value * value : value;
        }
    }
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

/* Each trial's means and variances, into `sums`. */
int norm_pool_moments(const Job *job, Share share) {
    const int64_t times = job->times, groups = job->groups;
    for (int64_t trial = share.first; trial < share.stop; trial++) {
        for (int64_t g = 0; g < groups; g++) {
            const vec *x = job->x + trial * times * groups + g;
            const vec mean = total(x, times, groups, (vec){0}, 0) / (float)times;
            job->sums[2 * trial * groups + g] = mean;
            job->sums[(2 * trial + 1) * groups + g] = total(x, times, groups, mean, 1) / (float)times;
        }
    }
    return 0;
}

enum { FORWARD, SUMS, BACKWARD };

/* One pass over the windows. Its last two arguments are constants, so each caller gets a loop of its own. */
INLINE void sweep(const Job job, Share share, int activation, int pass) {
    const int64_t times = job.times, groups = job.groups, size = job.size, windows = times / size;
    const float part = job.maximum ? 1.0f : 1.0f / size;
    for (int64_t trial = share.first; trial < share.stop; trial++) {
        for (int64_t g = 0; g < groups; g++) {
            const vec mean = job.affine[g], scale = job.affine[groups + g], shift = job.affine[2 * groups + g];
            const vec slope = pass == BACKWARD ? job.line[g] : (vec){0};
            const vec offset = pass == BACKWARD ? job.line[groups + g] : (vec){0};
            vec by_shift = {0}, by_scale = {0};
            for (int64_t w = 0; w < windows; w++) {
                const int64_t at = (trial * times + w * size) * groups + g;
                const vec *x = job.x + at;
                vec *out = job.out + (trial * windows + w) * groups + g, sum = {0}, moment = {0};
                mask winner = {0};
                const vec best = job.maximum ? largest(&job, x, mean, scale, shift, &winner) : (vec){0};
                if (pass == FORWARD) {
                    for (int64_t i = 0; i < size && !job.maximum; i++)
                        sum += activated(activation, (x[i * groups] - mean) * scale + shift);
                    *out = job.maximum ? activated(activation, best) : sum * part;
                    continue;
                }
                const vec grad = job.maximum ? *out * derivative(activation, best) : *out * part;
                for (int32_t i = 0; i < size; i++) {
                    const vec centred = x[i * groups] - mean;
                    const vec by_z = job.maximum ? (vec)((winner == i) & (mask)grad)
                                                 : grad * derivative(activation, centred * scale + shift);
                    if (pass == BACKWARD) job.by_x[at + i * groups] = by_z * scale + (centred * slope + offset);
                    sum += by_z, moment += by_z * centred;
                }
                by_shift += sum, by_scale += moment;
            }
            if (pass == SUMS) job.sums[2 * trial * groups + g] = by_scale, job.sums[(2 * trial + 1) * groups + g] = by_shift;
            for (int64_t t = windows * size; t < times && pass == BACKWARD; t++) {
                const int64_t at = (trial * times + t) * groups + g;
                job.by_x[at] = (job.x[at] - mean) * slope + offset;
            }
        }
    }
}

INLINE int for_its_activation(const Job *job, Share share, int pass) {
    if (job->activation == ELU) sweep(*job, share, ELU, pass);
    else if (job->activation == RELU) sweep(*job, share, RELU, pass);
    else sweep(*job, share, SQUARE, pass);
    return 0;
}

int norm_pool_forward(const Job *job, Share share) { return for_its_activation(job, share, FORWARD); }

/* Each trial's gradients of the scale and the shift, into `sums`. */
int norm_pool_sums(const Job *job, Share share) { return for_its_activation(job, share, SUMS); }

int norm_pool_backward(const Job *job, Share share) { return for_its_activation(job, share, BACKWARD); }
