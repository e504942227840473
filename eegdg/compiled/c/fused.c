/* Input dropout, channel mixing, a depthwise convolution and a max pool. */
#include "filters.h"

typedef uint8_t bytes __attribute__((vector_size(LANES), aligned(1)));

typedef struct {
    int64_t channels; /* 0: the input is maps already, and is not mixed */
    int64_t times, maps, taps, padding;
    int64_t pool;     /* 0: none; or the size of a max pool */
    int64_t level;    /* an input value is dropped when its byte is below this */
    int64_t size;     /* of the filters' transforms, or 0 */
    const float *turns;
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

/* One trial after dropout, in as many rows and columns as `weigh` reads. Any that it lacks are zeros. */
static const float *load(const Job *job, int64_t trial, float *restrict rows) {
    const int64_t times = job->times, width = round_up(times, WEIGHED);
    if (!job->noise && width == times && job->channels % WEIGHED == 0) return job->x + trial * job->channels * times;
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
    return rows;
}

/* `weigh` for one group, or for two at once, which needs fewer loads. Their lines lie `apart` and `w_apart`. */
INLINE void weigh_groups(
    int two, vec *restrict out, int64_t apart, int64_t n, const float *x, int64_t along, int64_t across,
    const vec *w, int64_t w_apart, int64_t count, Ahead *next
) {
    if (!two) return weigh(out, 1, n, x, along, across, w, 1, count, next);
    enum { RUN = REGISTERS / 4 };
    Ahead ahead = *next;
    for (int64_t i = 0; i < n; i += RUN) {
        vec first[RUN] = {0}, second[RUN] = {0};
        _Pragma("GCC unroll 4") for (int64_t k = 0; k < count; k++) {
            if (k % 4 == 0) fetch(&ahead);
            UNROLLED for (int j = 0; j < RUN; j++) {
                const float value = x[(i + j) * along + k * across];
                first[j] += value * w[k], second[j] += value * w[w_apart + k];
            }
        }
        UNROLLED for (int j = 0; j < RUN; j++) out[i + j] = first[j], out[apart + i + j] = second[j];
    }
    *next = ahead;
}

/* Zeroed lines of `length` vectors, aligned to the cache, with the rows of one trial after them. */
static vec *scratch(const Job *job, int64_t lines, int64_t length) {
    return zeros(lines * length + rounded(job->channels) * rounded(job->times) / LANES);
}

static int64_t line_length(const Job *job) { return rounded(job->times + 2 * job->padding + 2 * job->taps) + job->size + 3 * BLOCK; }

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

/* Of group `g`, among those that lie in `memory`. The room that they work in comes after the last. */
static Filter filter_of(const Job *job, vec *memory, int64_t g) {
    return filter_in(memory + g * filter_memory(job->taps, job->size), job->taps, job->size, job->turns);
}

static Ahead next_input(const Job *job, int64_t trial, Share share) {
    const int64_t rows = job->channels ? job->channels : groups_of(job->maps) * LANES;
    return ahead_of(job->x, rows * job->times * sizeof(float), trial + 1, 1, share.stop);
}

int fused_forward(const Job *job, Share share) {
    const int64_t times = job->times, groups = groups_of(job->maps), taps = job->taps, pool = job->pool;
    const int64_t steps = times + 2 * job->padding - taps + 1, outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(job), width = round_up(times, WEIGHED), each = job->channels + taps + 1;
    vec *padded = scratch(job, 3, length), *weights = weights_of(job, (groups + 1) * filter_memory(taps, job->size));
    if (!padded || !weights) return free(padded), free(weights), 1;
    vec *y = padded + 2 * length, *filters = weights + groups * each;
    vec *room = filter_of(job, filters, groups).kernel;
    for (int64_t g = 0; g < groups; g++) set_kernel(filter_of(job, filters, g), weights + g * each + job->channels, 1);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(job, trial, share);
        Ahead noise = ahead_of(job->noise, job->channels * times, trial + 1, 1, share.stop);
        const float *rows = load(job, trial, (float *)(y + length));
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            const vec *spatial = weights + g * each, bias = spatial[each - 1];
            vec *mixed = padded + g % 2 * length + job->padding;
            if (job->channels) {
                Ahead kept = ahead_of(job->mixed, times * sizeof(vec), line, 2, (trial + 1) * groups);
                if (g % 2 == 0)
                    weigh_groups(g + 1 < groups, mixed, length, times, rows, 1, width, spatial, each, job->channels,
                                 noise.at < noise.stop ? &noise : &kept);
                if (job->mixed) memcpy(job->mixed + line * times, mixed, times * sizeof(vec));
            } else {
                for (int64_t t = 0; t < times; t++) mixed[t] = ((const vec *)job->x)[(trial * times + t) * groups + g];
            }
            apply(filter_of(job, filters, g), y, steps, mixed - job->padding, NULL, room, &x);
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
    const int64_t length = line_length(job) + rounded(channels), width = round_up(times, WEIGHED);
    const int64_t each = channels + taps + 1;
    vec *mixed = scratch(job, 6, length);
    vec *weights = weights_of(job, groups * each + (groups + 1) * filter_memory(taps, job->size));
    if (!mixed || !weights) return free(mixed), free(weights), 1;
    vec *totals = weights + groups * each, *filters = totals + groups * each, *room = filter_of(job, filters, groups).kernel;
    vec *by_y = mixed + length + taps - 1, *both = mixed + 2 * length, *part = both + 2 * length;
    /* The gradient passes through the kernels in reverse. */
    for (int64_t g = 0; g < groups; g++) set_kernel(filter_of(job, filters, g), weights + g * each + channels + taps - 1, -1);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(job, trial, share);
        Ahead noise = ahead_of(job->noise, job->channels * times, trial + 1, 1, share.stop);
        const float *rows = load(job, trial, (float *)(part + 2 * length));
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            vec *mine = totals + g * each, *by_mixed = both + g % 2 * length;
            const vec slope = job->slope ? gather(job->slope, 1, job->maps, g) : (vec){0};
            const vec offset = job->slope ? gather(job->offset, 1, job->maps, g) : (vec){0};
            Ahead kept = ahead_of(job->mixed, times * sizeof(vec), line + 1, 2, share.stop * groups);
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
            apply(filter_of(job, filters, g), by_mixed, times, by_y - (taps - 1) + job->padding, mixed, room,
                  x.at < x.stop ? &x : &unpooled);
            if (channels && (g % 2 || g + 1 == groups)) {
                weigh_groups(g % 2, part, length, channels, rows, width, 1, both, length, times, noise.at < noise.stop ? &noise : &kept);
                for (int64_t i = 0; i <= g % 2; i++)
                    for (int64_t c = 0; c < channels; c++) totals[(g - g % 2 + i) * each + c] += part[i * length + c];
            } else if (!channels && job->by_x) {
                for (int64_t t = 0; t < times; t++) job->by_x[(trial * times + t) * groups + g] = by_mixed[t];
            }
        }
    }
    for (int64_t g = 0; g < groups; g++) {
        const Filter filter = filter_of(job, filters, g);
        conclude(filter);
        for (int64_t k = 0; k < taps; k++) totals[g * each + channels + k] = filter.sums[taps - 1 - k];
    }
    for (int64_t i = 0; i < groups * each; i++)
        scatter(job->totals + share.index * job->maps * each + i % each, each, job->maps, i / each, totals[i]);
    free(mixed), free(weights);
    return 0;
}
