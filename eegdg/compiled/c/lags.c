/* Sums of lagged products of a signal: time by time near its ends, and through its power spectrum in all. */
#include "fft.h"

/* A tile of sums stays in registers while it runs down a chunk of rows, which one transform takes too. */
enum { TALL = 4, WIDE = REGISTERS == 32 ? 5 : 3, CHUNK = 2 * LANES };

typedef struct {
    int64_t times, lags;
    int64_t edge, size; /* `size` is that of the transform, and at least times + lags - 1 */
    const float *turns;
    const float *x;     /* (row, time) */
    float *totals;      /* (share, edge + 1 + edge, 1 + lag), as lags.py describes them */
} Call;

LAYOUT(lags, FIELD(times), FIELD(lags), FIELD(edge), FIELD(size), FIELD(turns), FIELD(x), FIELD(totals));

/* Adds to `gram` the products within the first `edge` values of each row. A time's band starts at its vector. */
static void add_band(vec *gram, int64_t band, const vec *rows, int64_t width, int64_t count, int64_t edge) {
    for (int64_t t = 0; t < edge; t += TALL) {
        for (int64_t b = 0; b < band && t / LANES + b < groups_of(edge); b += WIDE) {
            vec sum[TALL][WIDE] = {0};
            for (int64_t r = 0; r < count; r++) {
                const vec *row = rows + r * width;
                UNROLLED for (int i = 0; i < TALL; i++)
                    UNROLLED for (int j = 0; j < WIDE; j++)
                        sum[i][j] += ((const float *)row)[t + i] * row[t / LANES + b + j];
            }
            UNROLLED for (int i = 0; i < TALL; i++)
                UNROLLED for (int j = 0; j < WIDE; j++) gram[(t + i) * band + b + j] += sum[i][j];
        }
    }
}

/* Adds the power spectra of `count` rows, which travel as the lanes of the real and imaginary parts. */
static void add_power(const Call *call, vec *power, vec *sum, vec *pair, const float *x, int64_t count, Ahead *ahead) {
    const int64_t times = call->times, tall = times / 4 * 4, wide = count / 4 * 4;
    const int64_t filled = count == CHUNK ? times : 0;
    float *to = (float *)pair;
    memset(pair + 2 * filled, 0, 2 * (call->size - filled) * sizeof(vec));
    for (int64_t t = 0; t < tall; t += 4)
        for (int64_t r = 0; r < wide; r += 4) transpose(to + t * CHUNK + r, CHUNK, x + r * times + t, times);
    for (int64_t t = wide < count ? 0 : tall; t < times; t++)
        for (int64_t r = t < tall ? wide : 0; r < count; r++) to[t * CHUNK + r] = x[r * times + t];
    fft(pair, call->size, 1, call->turns, ahead);
    *sum += pair[0] + pair[1];
    for (int64_t f = 0; f < call->size; f++) power[f] += pair[2 * f] * pair[2 * f] + pair[2 * f + 1] * pair[2 * f + 1];
}

INLINE float across(vec v) {
    float sum = 0;
    for (int i = 0; i < LANES; i++) sum += v[i];
    return sum;
}

int lag_products(const Call *call, Share share) {
    const int64_t times = call->times, lags = call->lags, edge = call->edge, size = call->size;
    const int64_t band = round_up(groups_of(lags + LANES - 1), WIDE), width = (groups_of(edge) + WIDE) | 1;
    const int64_t each = (CHUNK + 1) * width + round_up(edge, TALL) * band;
    vec *pair = zeros(3 * size + 2 * each), sum = {0};
    if (!pair) return 1;
    vec *power = pair + 2 * size, *ends = power + size;

    for (int64_t first = share.first; first < share.stop; first += CHUNK) {
        const int64_t count = least(CHUNK, share.stop - first);
        const float *x = call->x + first * times;
        Ahead ahead = ahead_of(call->x, times * sizeof(float), first + CHUNK, CHUNK, share.stop);
        add_power(call, power, &sum, pair, x, count, &ahead);
        for (int end = 0; end < 2; end++) {
            vec *rows = ends + end * each, *sums = rows + CHUNK * width;
            for (int64_t r = 0; r < count; r++)
                memcpy(rows + r * width, x + r * times + end * (times - edge), edge * sizeof(float));
            for (int64_t g = 0; g < groups_of(edge); g++) sums[g] += total(rows + g, count, width, (vec){0}, 0);
            add_band(sums + width, band, rows, width, count, edge);
        }
    }

    for (int64_t f = 0; f < size; f++) pair[2 * f] = power[f], pair[2 * f + 1] = (vec){0};
    inverse_fft(pair, size, 1, call->turns, NOTHING_AHEAD);
    float *rest = call->totals + (share.index * (2 * edge + 1) + edge) * (1 + lags);
    rest[0] = across(sum);
    for (int64_t lag = 0; lag < lags; lag++) rest[1 + lag] = across(pair[2 * lag]) / size;
    for (int end = 0; end < 2; end++) {
        const vec *sums = ends + end * each + CHUNK * width;
        for (int64_t t = 0; t < edge; t++) {
            float *row = rest + (end ? 1 + t : t - edge) * (1 + lags);
            row[0] = ((const float *)sums)[t];
            memcpy(row + 1, (const float *)(sums + width + t * band) + t % LANES, lags * sizeof(float));
            for (int64_t i = 0; i <= lags; i++) rest[i] -= row[i];
        }
    }
    free(pair);
    return 0;
}
