/* One band of the Gram matrix of a signal's time steps. */
#include "vectors.h"

/* A tile of sums stays in registers while it runs down CHUNK rows, which stay in cache. */
enum { TALL = 4, WIDE = REGISTERS == 32 ? 5 : 3, CHUNK = 64 };

typedef struct {
    int64_t times, lags;
    const float *x; /* (row, time) */
    float *totals;  /* (share, time, 1 + lag): the sums over rows of x[t], and of x[t] x[t + lag] */
} Job;

int lag_products(const Job *job, Share share) {
    const int64_t times = job->times, lags = job->lags;
    /* A time's band starts at the vector that holds it. An odd width spreads the rows over the cache. */
    const int64_t band = round_up(groups_of(lags + LANES - 1), WIDE), width = (groups_of(times) + band) | 1;
    vec *rows = zeros((CHUNK + 1) * width + round_up(times, TALL) * band);
    if (!rows) return 1;
    vec *sums = rows + CHUNK * width, *gram = sums + width;

    for (int64_t first = share.first; first < share.stop; first += CHUNK) {
        const int64_t count = least(CHUNK, share.stop - first);
        for (int64_t r = 0; r < count; r++) {
            memcpy(rows + r * width, job->x + (first + r) * times, times * sizeof(float));
            for (int64_t g = 0; g < groups_of(times); g++) sums[g] += rows[r * width + g];
        }
        Ahead ahead = ahead_of(job->x, times * sizeof(float), first + CHUNK, CHUNK, share.stop);
        for (int64_t t = 0; t < times; t += TALL) {
            for (int64_t b = 0; b < band; b += WIDE) {
                vec sum[TALL][WIDE] = {0};
                for (int64_t r = 0; r < count; r++) {
                    const vec *row = rows + r * width;
                    if (r % 4 == 0) fetch(&ahead);
                    UNROLLED for (int i = 0; i < TALL; i++)
                        UNROLLED for (int j = 0; j < WIDE; j++)
                            sum[i][j] += ((const float *)row)[t + i] * row[t / LANES + b + j];
                }
                UNROLLED for (int i = 0; i < TALL; i++)
                    UNROLLED for (int j = 0; j < WIDE; j++) gram[(t + i) * band + b + j] += sum[i][j];
            }
        }
    }
    for (int64_t t = 0; t < times; t++) {
        float *total = job->totals + (share.index * times + t) * (1 + lags);
        total[0] = ((float *)sums)[t];
        memcpy(total + 1, (float *)(gram + t * band) + t % LANES, lags * sizeof(float));
    }
    free(rows);
    return 0;
}
