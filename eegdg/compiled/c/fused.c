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
    int64_t times, maps, taps, padding;
    int64_t pool;     /* 0: none; or the size of a max pool */
    int64_t level;    /* an input value is dropped when its byte is below this */
    const float *x;   /* (trial, channel, time), or (trial, time, group) vectors */
    const uint8_t *noise;          /* like x, or null */
    const float *spatial;          /* (map, channel) */
    const float *temporal;         /* (map, tap) */
    const float *bias;             /* (map), or null */
    vec *mixed;                    /* (trial, group, time), or null: kept for the backward pass */
    vec *unpooled;                 /* (trial, group, time), or null: the same */
    vec *moments;                  /* (trial, 2, group), or null: mean and variance before pooling */
    bytes *winners;                /* like the output, or null: where each pool had its maximum */
    vec *out;                      /* (trial, time, group); in the backward pass, its gradient */
    const float *slope, *offset;   /* (map), or null: the moments' gradient, as a line in the value */
    vec *by_x;                     /* like x where that is maps, or null */
    float *totals;                 /* (share, map, channel + tap + 1): by spatial, temporal and bias */
} Job;

static int64_t rounded(int64_t n) { return round_up(n, BLOCK); }

/* out[t] = sum of w[k] in[t + k]. It runs to whole blocks of both counts, so `w` must end in zeros. */
static void correlate(vec *restrict out, int64_t n, const vec *in, const vec *w, int64_t taps, Ahead *next) {
    Ahead ahead = *next;
    for (int64_t t = 0; t < n; t += OUTS) {
        vec sum[OUTS] = {0};
        for (int64_t k = 0; k < taps; k += TAPS) {
            vec weight[TAPS];
            UNROLLED for (int i = 0; i < OUTS * TAPS / 32; i++) fetch(&ahead);
            UNROLLED for (int i = 0; i < TAPS; i++) weight[i] = w[k + i];
            UNROLLED for (int j = 0; j < OUTS + TAPS - 1; j++) {
                vec value = in[t + k + j];
                UNROLLED for (int i = 0; i < TAPS; i++)
                    if (j - i >= 0 && j - i < OUTS) sum[j - i] += value * weight[i];
            }
        }
        UNROLLED for (int j = 0; j < OUTS; j++) out[t + j] = sum[j];
    }
    *next = ahead;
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

/* (group, channel + tap + 1): the spatial and temporal weights and the bias, with `spare` vectors after. */
static vec *weights_of(const Job *job, int64_t spare) {
    const int64_t channels = job->channels, taps = job->taps, each = channels + taps + 1;
    vec *weights = zeros(groups_of(job->maps) * each + spare);
    for (int64_t g = 0; weights && g < groups_of(job->maps); g++) {
        for (int64_t c = 0; c < channels; c++) weights[g * each + c] = gather(job->spatial + c, channels, job->maps, g);
        for (int64_t k = 0; k < taps; k++) weights[g * each + channels + k] = gather(job->temporal + k, taps, job->maps, g);
        if (job->bias) weights[g * each + channels + taps] = gather(job->bias, 1, job->maps, g);
    }
    return weights;
}

static Ahead next_input(const Job *job, int64_t trial, Share share) {
    const int64_t rows = job->channels ? job->channels : groups_of(job->maps) * LANES;
    return ahead_of(job->x, rows * job->times * sizeof(float), trial + 1, 1, share.stop);
}

int fused_forward(const Job *job, Share share) {
    const int64_t times = job->times, groups = groups_of(job->maps), taps = job->taps, pool = job->pool;
    const int64_t steps = times + 2 * job->padding - taps + 1, outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(job), width = rounded(times);
    vec *padded = scratch(job, 3, length), *weights = weights_of(job, 0);
    if (!padded || !weights) return free(padded), free(weights), 1;
    vec *mixed = padded + job->padding, *y = padded + length, *kernel = y + length;
    float *rows = (float *)(kernel + length);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(job, trial, share);
        Ahead noise = ahead_of(job->noise, job->channels * times, trial + 1, 1, share.stop);
        load(job, trial, rows, width);
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            const vec *spatial = weights + g * (job->channels + taps + 1), *temporal = spatial + job->channels;
            if (job->channels) {
                Ahead kept = ahead_of(job->mixed, times * sizeof(vec), line, 1, line + 1);
                weigh(mixed, 1, times, rows, 1, width, spatial, 1, job->channels, job->mixed && !job->noise ? &kept : &noise);
                if (job->mixed) memcpy(job->mixed + line * times, mixed, times * sizeof(vec));
            } else {
                for (int64_t t = 0; t < times; t++) mixed[t] = ((const vec *)job->x)[(trial * times + t) * groups + g];
            }
            memcpy(kernel, temporal, taps * sizeof(vec));
            correlate(y, steps, padded, kernel, taps, &x);
            const vec bias = temporal[taps];
            for (int64_t t = 0; t < steps; t++) y[t] += bias;
            if (job->moments) {
                const vec mean = total(y, steps, 1, (vec){0}, 0) / (float)steps;
                job->moments[2 * trial * groups + g] = mean;
                job->moments[(2 * trial + 1) * groups + g] = total(y, steps, 1, mean, 1) / (float)steps;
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
    free(padded), free(weights);
    return 0;
}

int fused_backward(const Job *job, Share share) {
    const int64_t times = job->times, groups = groups_of(job->maps), taps = job->taps, pool = job->pool;
    const int64_t channels = job->channels, steps = times + 2 * job->padding - taps + 1;
    const int64_t outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(job) + rounded(channels), width = rounded(times);
    const int64_t each = channels + taps + 1;
    vec *padded = scratch(job, 5, length), *weights = weights_of(job, groups * each);
    if (!padded || !weights) return free(padded), free(weights), 1;
    vec *totals = weights + groups * each;
    vec *mixed = padded + job->padding, *by_y = padded + length + taps - 1, *kernel = padded + 2 * length;
    vec *by_mixed = kernel + length, *part = by_mixed + length;
    float *rows = (float *)(part + length);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(job, trial, share);
        Ahead noise = ahead_of(job->noise, job->channels * times, trial + 1, 1, share.stop);
        load(job, trial, rows, width);
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            vec *mine = totals + g * each;
            const vec slope = job->slope ? gather(job->slope, 1, job->maps, g) : (vec){0};
            const vec offset = job->slope ? gather(job->offset, 1, job->maps, g) : (vec){0};
            Ahead kept = ahead_of(job->mixed, times * sizeof(vec), line + 1, 1, share.stop * groups);
            Ahead unpooled = ahead_of(job->unpooled, steps * sizeof(vec), line + 1, 1, share.stop * groups);
            for (int64_t t = 0; t < steps; t++)
                by_y[t] = job->slope ? slope * job->unpooled[line * steps + t] + offset : (vec){0};
            for (int64_t t = 0; t < outputs; t++) {
                const vec grad = job->out[at + t * groups];
                if (!pool) {
                    by_y[t] += grad;
                    continue;
                }
                const mask winner = __builtin_convertvector(job->winners[at + t * groups], mask);
                for (int32_t i = 0; i < pool; i++) by_y[t * pool + i] += (vec)((winner == i) & (mask)grad);
            }
            mine[channels + taps] += total(by_y, steps, 1, (vec){0}, 0);

            for (int64_t t = 0; t < times; t++)
                mixed[t] = channels ? job->mixed[line * times + t] : ((const vec *)job->x)[(trial * times + t) * groups + g];
            correlate(part, taps, padded, by_y, steps, &x);
            for (int64_t k = 0; k < taps; k++) mine[channels + k] += part[k];

            if (!channels && !job->by_x) continue;
            for (int64_t k = 0; k < taps; k++) kernel[k] = weights[g * each + channels + taps - 1 - k];
            correlate(by_mixed, times, by_y - (taps - 1) + job->padding, kernel, taps, job->unpooled ? &unpooled : &x);
            if (channels) {
                weigh(part, 1, channels, rows, width, 1, by_mixed, 1, times, noise.at < noise.stop ? &noise : &kept);
                for (int64_t c = 0; c < channels; c++) mine[c] += part[c];
            } else {
                for (int64_t t = 0; t < times; t++) job->by_x[(trial * times + t) * groups + g] = by_mixed[t];
            }
        }
    }
    for (int64_t i = 0; i < groups * each; i++)
        scatter(job->totals + share.index * job->maps * each + i % each, each, job->maps, i / each, totals[i]);
    free(padded), free(weights);
    return 0;
}
