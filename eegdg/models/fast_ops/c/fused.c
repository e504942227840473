/* Input dropout, channel mixing, a depthwise convolution and a max pool. */
#include "vectors.h"

typedef uint8_t bytes __attribute__((vector_size(LANES), aligned(1)));

/* How many outputs and weights the inner loops keep in registers. Both divide BLOCK. */
#if REGISTERS == 32
enum { OUTS = 16, TAPS = 8 };
#else
enum { OUTS = 8, TAPS = 4 };
#endif
enum { BLOCK = 16 };

typedef struct {
    int64_t channels; /* 0: the input is maps already, and is not mixed */
    int64_t times, groups, taps, padding;
    int64_t pool;     /* 0: none; or the size of a max pool */
    int64_t level;    /* an input value is dropped when its byte is below this */
    const float *x;   /* (trial, channel, time), or (trial, time, group) vectors */
    const uint8_t *noise;          /* like x, or null */
    const vec *spatial;            /* (group, channel) */
    const vec *temporal;           /* (group, tap) */
    const vec *bias;               /* (group) */
    vec *mixed;                    /* (trial, group, time), or null: kept for the backward pass */
    vec *unpooled;                 /* (trial, group, time), or null: the same */
    vec *moments;                  /* (trial, 2, group), or null: mean and variance before pooling */
    bytes *winners;                /* like the output, or null: where each pool had its maximum */
    vec *out;                      /* (trial, time, group); in the backward pass, its gradient */
    const vec *slope, *offset;     /* (group), or null: the moments' gradient, as a line in the value */
    vec *by_x;                     /* like x where that is maps, or null */
    vec *totals;                   /* (share, group, channel + tap + 1): by spatial, temporal and bias */
} Job;

static int64_t rounded(int64_t n) { return round_up(n, BLOCK); }

/* out[t] = sum of w[k] in[t + k]. It runs to whole blocks of both counts, so `w` must end in zeros. */
static void correlate(vec *restrict out, int64_t n, const vec *in, const vec *w, int64_t taps) {
    for (int64_t t = 0; t < n; t += OUTS) {
        vec sum[OUTS] = {0};
        for (int64_t k = 0; k < taps; k += TAPS) {
            vec weight[TAPS];
            UNROLLED for (int i = 0; i < TAPS; i++) weight[i] = w[k + i];
            UNROLLED for (int j = 0; j < OUTS + TAPS - 1; j++) {
                vec value = in[t + k + j];
                UNROLLED for (int i = 0; i < TAPS; i++)
                    if (j - i >= 0 && j - i < OUTS) sum[j - i] += value * weight[i];
            }
        }
        UNROLLED for (int j = 0; j < OUTS; j++) out[t + j] = sum[j];
    }
}

/* One trial after dropout, in rows of `width` that end in zeros. */
static void load(const Job *job, int64_t trial, float *restrict rows, int64_t width) {
    const int64_t times = job->times;
    const uint8_t level = job->level;
    for (int64_t c = 0; c < job->channels; c++) {
        const int64_t start = (trial * job->channels + c) * times;
        const float *restrict x = job->x + start;
        float *restrict row = rows + c * width;
        if (!job->noise) {
            memcpy(row, x, times * sizeof(float));
            continue;
        }
        const uint8_t *restrict noise = job->noise + start;
        /* Through an integer, or the compiler branches on each value. */
        for (int64_t t = 0; t < times; t++) row[t] = x[t] * (float)((uint32_t)(level - 1 - noise[t]) >> 31);
    }
}

/* Zeroed lines of `length` vectors, aligned to the cache, with the rows of one trial after them. */
static vec *scratch(const Job *job, int64_t lines, int64_t length) {
    return zeros(lines * length + rounded(job->channels) * rounded(job->times) / LANES);
}

static int64_t line_length(const Job *job) { return rounded(job->times + 2 * job->padding + 2 * job->taps) + 3 * BLOCK; }

int fused_forward(const Job *job, Share share) {
    const int64_t times = job->times, groups = job->groups, taps = job->taps, pool = job->pool;
    const int64_t steps = times + 2 * job->padding - taps + 1, outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(job), width = rounded(times);
    vec *padded = scratch(job, 3, length);
    if (!padded) return 1;
    vec *mixed = padded + job->padding, *y = padded + length, *kernel = y + length;
    float *rows = (float *)(kernel + length);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        load(job, trial, rows, width);
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            if (job->channels) {
                weigh(mixed, 1, times, rows, 1, width, job->spatial + g * job->channels, 1, job->channels);
                if (job->mixed) memcpy(job->mixed + line * times, mixed, times * sizeof(vec));
            } else {
                for (int64_t t = 0; t < times; t++) mixed[t] = ((const vec *)job->x)[(trial * times + t) * groups + g];
            }
            memcpy(kernel, job->temporal + g * taps, taps * sizeof(vec));
            correlate(y, steps, padded, kernel, taps);
            const vec bias = job->bias[g];
            vec sum = {0}, squares = {0};
            for (int64_t t = 0; t < steps; t++) sum += y[t] += bias;
            if (job->moments) {
                const vec mean = sum / (float)steps;
                for (int64_t t = 0; t < steps; t++) squares += (y[t] - mean) * (y[t] - mean);
                job->moments[2 * trial * groups + g] = mean;
                job->moments[(2 * trial + 1) * groups + g] = squares / (float)steps;
            }
            if (job->unpooled) memcpy(job->unpooled + line * steps, y, steps * sizeof(vec));
            for (int64_t t = 0; t < outputs; t++) {
                vec best = y[pool ? t * pool : t];
                mask winner = {0};
                for (int32_t i = 1; i < pool; i++) {
                    const vec value = y[t * pool + i];
                    const mask wins = (value > best) | (value != value); /* NaN wins, as in torch */
                    best = choose(wins, value, best);
                    winner = (wins & i) | (~wins & winner);
                }
                job->out[at + t * groups] = best;
                if (job->winners) job->winners[at + t * groups] = __builtin_convertvector(winner, bytes);
            }
        }
    }
    free(padded);
    return 0;
}

int fused_backward(const Job *job, Share share) {
    const int64_t times = job->times, groups = job->groups, taps = job->taps, pool = job->pool;
    const int64_t channels = job->channels, steps = times + 2 * job->padding - taps + 1;
    const int64_t outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(job) + rounded(channels), width = rounded(times);
    vec *padded = scratch(job, 5, length);
    if (!padded) return 1;
    vec *mixed = padded + job->padding, *by_y = padded + length + taps - 1, *kernel = padded + 2 * length;
    vec *by_mixed = kernel + length, *part = by_mixed + length;
    float *rows = (float *)(part + length);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        load(job, trial, rows, width);
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            vec *mine = job->totals + (share.index * groups + g) * (channels + taps + 1), sum = {0};
            for (int64_t t = 0; t < steps; t++)
                by_y[t] = job->slope ? job->slope[g] * job->unpooled[line * steps + t] + job->offset[g] : (vec){0};
            for (int64_t t = 0; t < outputs; t++) {
                const vec grad = job->out[at + t * groups];
                if (!pool) {
                    by_y[t] += grad;
                    continue;
                }
                const mask winner = __builtin_convertvector(job->winners[at + t * groups], mask);
                for (int32_t i = 0; i < pool; i++) by_y[t * pool + i] += (vec)((winner == i) & (mask)grad);
            }
            for (int64_t t = 0; t < steps; t++) sum += by_y[t];
            mine[channels + taps] += sum;

            for (int64_t t = 0; t < times; t++)
                mixed[t] = channels ? job->mixed[line * times + t] : ((const vec *)job->x)[(trial * times + t) * groups + g];
            correlate(part, taps, padded, by_y, steps);
            for (int64_t k = 0; k < taps; k++) mine[channels + k] += part[k];

            if (!channels && !job->by_x) continue;
            for (int64_t k = 0; k < taps; k++) kernel[k] = job->temporal[(g + 1) * taps - 1 - k];
            correlate(by_mixed, times, by_y - (taps - 1) + job->padding, kernel, taps);
            if (channels) {
                weigh(part, 1, channels, rows, width, 1, by_mixed, 1, times);
                for (int64_t c = 0; c < channels; c++) mine[c] += part[c];
            } else {
                for (int64_t t = 0; t < times; t++) job->by_x[(trial * times + t) * groups + g] = by_mixed[t];
            }
        }
    }
    free(padded);
    return 0;
}
