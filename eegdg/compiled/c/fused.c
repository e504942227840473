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
} Call;

LAYOUT(fused, FIELD(channels), FIELD(times), FIELD(maps), FIELD(taps), FIELD(padding), FIELD(pool), FIELD(level),
       FIELD(size), FIELD(turns), FIELD(x), FIELD(noise), FIELD(spatial), FIELD(temporal), FIELD(bias), FIELD(mixed),
       FIELD(unpooled), FIELD(moments), FIELD(winners), FIELD(out), FIELD(slope), FIELD(offset), FIELD(by_x),
       FIELD(totals));

static int64_t rounded(int64_t n) { return round_up(n, BLOCK); }

/* One trial after dropout, in as many rows and columns as `weigh` reads. Any that it lacks are zeros. */
static const float *load(const Call *call, int64_t trial, float *restrict rows) {
    const int64_t times = call->times, width = round_up(times, WEIGHED);
    if (!call->noise && width == times && call->channels % WEIGHED == 0) return call->x + trial * call->channels * times;
    const uint8_t level = call->level;
    for (int64_t c = 0; c < call->channels; c++) {
        const int64_t start = (trial * call->channels + c) * times;
        const float *restrict x = call->x + start;
        float *restrict row = rows + c * width;
        if (!call->noise) {
            memcpy(row, x, times * sizeof(float));
            continue;
        }
        const uint8_t *restrict noise = call->noise + start;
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
static vec *scratch(const Call *call, int64_t lines, int64_t length) {
    return zeros(lines * length + rounded(call->channels) * rounded(call->times) / LANES);
}

static int64_t line_length(const Call *call) { return rounded(call->times + 2 * call->padding + 2 * call->taps) + call->size + 3 * BLOCK; }

/* (group, channel + tap + 1): the spatial and temporal weights and the bias, with `spare` vectors after. */
static vec *weights_of(const Call *call, int64_t spare) {
    const int64_t channels = call->channels, taps = call->taps, each = channels + taps + 1;
    vec *weights = zeros(groups_of(call->maps) * each + spare);
    for (int64_t g = 0; weights && g < groups_of(call->maps); g++) {
        for (int64_t c = 0; c < channels; c++) weights[g * each + c] = gather(call->spatial + c, channels, call->maps, g);
        for (int64_t k = 0; k < taps; k++) weights[g * each + channels + k] = gather(call->temporal + k, taps, call->maps, g);
        if (call->bias) weights[g * each + channels + taps] = gather(call->bias, 1, call->maps, g);
    }
    return weights;
}

/* Of group `g`, among those that lie in `memory`. The room that they work in comes after the last. */
static Filter filter_of(const Call *call, vec *memory, int64_t g) {
    return filter_in(memory + g * filter_memory(call->taps, call->size), call->taps, call->size, call->turns);
}

static Ahead next_input(const Call *call, int64_t trial, Share share) {
    const int64_t rows = call->channels ? call->channels : groups_of(call->maps) * LANES;
    return ahead_of(call->x, rows * call->times * sizeof(float), trial + 1, 1, share.stop);
}

int fused_forward(const Call *call, Share share) {
    const int64_t times = call->times, groups = groups_of(call->maps), taps = call->taps, pool = call->pool;
    const int64_t steps = times + 2 * call->padding - taps + 1, outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(call), width = round_up(times, WEIGHED), each = call->channels + taps + 1;
    vec *padded = scratch(call, 3, length), *weights = weights_of(call, (groups + 1) * filter_memory(taps, call->size));
    if (!padded || !weights) return free(padded), free(weights), 1;
    vec *y = padded + 2 * length, *filters = weights + groups * each;
    vec *room = filter_of(call, filters, groups).kernel;
    for (int64_t g = 0; g < groups; g++) set_kernel(filter_of(call, filters, g), weights + g * each + call->channels, 1);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(call, trial, share);
        Ahead noise = ahead_of(call->noise, call->channels * times, trial + 1, 1, share.stop);
        const float *rows = load(call, trial, (float *)(y + length));
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            const vec *spatial = weights + g * each, bias = spatial[each - 1];
            vec *mixed = padded + g % 2 * length + call->padding;
            if (call->channels) {
                Ahead kept = ahead_of(call->mixed, times * sizeof(vec), line, 2, (trial + 1) * groups);
                if (g % 2 == 0)
                    weigh_groups(g + 1 < groups, mixed, length, times, rows, 1, width, spatial, each, call->channels,
                                 noise.at < noise.stop ? &noise : &kept);
                if (call->mixed) memcpy(call->mixed + line * times, mixed, times * sizeof(vec));
            } else {
                for (int64_t t = 0; t < times; t++) mixed[t] = ((const vec *)call->x)[(trial * times + t) * groups + g];
            }
            apply(filter_of(call, filters, g), y, steps, mixed - call->padding, NULL, room, &x);
            for (int64_t t = 0; t < steps; t++) y[t] += bias;
            if (call->moments) {
                const vec mean = total(y, steps, 1, (vec){0}, 0) / (float)steps;
                call->moments[2 * trial * groups + g] = mean;
                call->moments[(2 * trial + 1) * groups + g] = total(y, steps, 1, mean, 1) / (float)steps;
            }
            if (call->unpooled) memcpy(call->unpooled + line * steps, y, steps * sizeof(vec));
            for (int64_t t = 0; t < outputs; t++) {
                vec best = y[pool ? t * pool : t];
                mask winner = {0};
                for (int32_t i = 1; i < pool; i++) {
                    const vec value = y[t * pool + i];
                    const mask wins = (value > best) | (value != value); /* NaN wins, as in torch */
                    best = choose(wins, value, best);
                    winner = (wins & i) | (~wins & winner);
                }
                call->out[at + t * groups] = best;
                if (call->winners) call->winners[at + t * groups] = __builtin_convertvector(winner, bytes);
            }
        }
    }
    free(padded), free(weights);
    return 0;
}

int fused_backward(const Call *call, Share share) {
    const int64_t times = call->times, groups = groups_of(call->maps), taps = call->taps, pool = call->pool;
    const int64_t channels = call->channels, steps = times + 2 * call->padding - taps + 1;
    const int64_t outputs = pool ? steps / pool : steps;
    const int64_t length = line_length(call) + rounded(channels), width = round_up(times, WEIGHED);
    const int64_t each = channels + taps + 1;
    vec *mixed = scratch(call, 6, length);
    vec *weights = weights_of(call, groups * each + (groups + 1) * filter_memory(taps, call->size));
    if (!mixed || !weights) return free(mixed), free(weights), 1;
    vec *totals = weights + groups * each, *filters = totals + groups * each, *room = filter_of(call, filters, groups).kernel;
    vec *by_y = mixed + length + taps - 1, *both = mixed + 2 * length, *part = both + 2 * length;
    /* The gradient passes through the kernels in reverse. */
    for (int64_t g = 0; g < groups; g++) set_kernel(filter_of(call, filters, g), weights + g * each + channels + taps - 1, -1);

    for (int64_t trial = share.first; trial < share.stop; trial++) {
        Ahead x = next_input(call, trial, share);
        Ahead noise = ahead_of(call->noise, call->channels * times, trial + 1, 1, share.stop);
        const float *rows = load(call, trial, (float *)(part + 2 * length));
        for (int64_t g = 0; g < groups; g++) {
            const int64_t line = trial * groups + g, at = trial * outputs * groups + g;
            vec *mine = totals + g * each, *by_mixed = both + g % 2 * length;
            const vec slope = call->slope ? gather(call->slope, 1, call->maps, g) : (vec){0};
            const vec offset = call->slope ? gather(call->offset, 1, call->maps, g) : (vec){0};
            Ahead kept = ahead_of(call->mixed, times * sizeof(vec), line + 1, 2, share.stop * groups);
            Ahead unpooled = ahead_of(call->unpooled, steps * sizeof(vec), line + 1, 1, share.stop * groups);
            for (int64_t t = 0; t < steps; t++)
                by_y[t] = call->slope ? slope * call->unpooled[line * steps + t] + offset : (vec){0};
            for (int64_t t = 0; t < outputs; t++) {
                const vec grad = call->out[at + t * groups];
                if (!pool) {
                    by_y[t] += grad;
                    continue;
                }
                const mask winner = __builtin_convertvector(call->winners[at + t * groups], mask);
                for (int32_t i = 0; i < pool; i++) by_y[t * pool + i] += (vec)((winner == i) & (mask)grad);
            }
            mine[channels + taps] += total(by_y, steps, 1, (vec){0}, 0);

            for (int64_t t = 0; t < times; t++)
                mixed[t] = channels ? call->mixed[line * times + t] : ((const vec *)call->x)[(trial * times + t) * groups + g];
            apply(filter_of(call, filters, g), by_mixed, times, by_y - (taps - 1) + call->padding, mixed, room,
                  x.at < x.stop ? &x : &unpooled);
            if (channels && (g % 2 || g + 1 == groups)) {
                weigh_groups(g % 2, part, length, channels, rows, width, 1, both, length, times, noise.at < noise.stop ? &noise : &kept);
                for (int64_t i = 0; i <= g % 2; i++)
                    for (int64_t c = 0; c < channels; c++) totals[(g - g % 2 + i) * each + c] += part[i * length + c];
            } else if (!channels && call->by_x) {
                for (int64_t t = 0; t < times; t++) call->by_x[(trial * times + t) * groups + g] = by_mixed[t];
            }
        }
    }
    for (int64_t g = 0; g < groups; g++) {
        const Filter filter = filter_of(call, filters, g);
        conclude(filter);
        for (int64_t k = 0; k < taps; k++) totals[g * each + channels + k] = filter.sums[taps - 1 - k];
    }
    for (int64_t i = 0; i < groups * each; i++)
        scatter(call->totals + share.index * call->maps * each + i % each, each, call->maps, i / each, totals[i]);
    free(mixed), free(weights);
    return 0;
}
