/* Weighted sums of maps, within each member of an ensemble. Items are runs of WEIGHED rows. */
#include "vectors.h"

enum { CHUNK = 4 * WEIGHED };

typedef struct {
    int64_t maps, width;  /* a member has `width` maps, which is a multiple of LANES and of WEIGHED */
    const float *x;       /* (row, map) */
    const float *weight;  /* (map, width) */
    vec *out;             /* (row, group); in the backward pass, its gradient */
    vec *by_x;            /* like x */
    float *totals;        /* (share, map, width) */
} Call;

LAYOUT(pointwise, FIELD(maps), FIELD(width), FIELD(x), FIELD(weight), FIELD(out), FIELD(by_x), FIELD(totals));

/* (group, width), of each member's matrix or of its transpose, with `spare` vectors after. */
static vec *weights_of(const Call *call, int transposed, int64_t spare) {
    const int64_t width = call->width;
    vec *weights = zeros(call->maps / LANES * width + spare);
    for (int64_t map = 0; weights && map < call->maps; map += LANES) {
        const float *member = call->weight + map / width * width * width;
        for (int64_t k = 0; k < width; k++)
            weights[map / LANES * width + k] = gather(member + k * (transposed ? width : 1), transposed ? 1 : width, width, map % width / LANES);
    }
    return weights;
}

static void mix(const Call *call, vec *out, const float *x, const vec *weights, int64_t rows, Ahead ahead) {
    const int64_t maps = call->maps, width = call->width, groups = maps / LANES;
    for (int64_t g = 0; g < groups; g++)
        weigh(out + g, groups, rows, x + g * LANES / width * width, maps, 1, weights + g * width, 1, width, &ahead);
}

int pointwise_forward(const Call *call, Share share) {
    const int64_t maps = call->maps, stop = share.stop * WEIGHED;
    vec *weights = weights_of(call, 0, 0);
    if (!weights) return 1;
    for (int64_t row = share.first * WEIGHED; row < stop; row += CHUNK)
        mix(call, call->out + row * maps / LANES, call->x + row * maps, weights, least(CHUNK, stop - row),
            ahead_of(call->x, maps * sizeof(float), row + CHUNK, CHUNK, stop));
    free(weights);
    return 0;
}

int pointwise_backward(const Call *call, Share share) {
    const int64_t maps = call->maps, width = call->width, groups = maps / LANES, stop = share.stop * WEIGHED;
    vec *weights = weights_of(call, 1, (groups + 1) * width);
    if (!weights) return 1;
    vec *totals = weights + groups * width, *part = totals + groups * width;
    for (int64_t row = share.first * WEIGHED; row < stop; row += CHUNK) {
        const int64_t rows = least(CHUNK, stop - row);
        const vec *grad = call->out + row * groups;
        Ahead ahead = ahead_of(call->out, maps * sizeof(float), row + CHUNK, CHUNK, stop);
        mix(call, call->by_x + row * groups, (const float *)grad, weights, rows, ahead_of(call->x, maps * sizeof(float), row, CHUNK, stop));
        for (int64_t g = 0; g < groups; g++) {
            weigh(part, 1, width, call->x + row * maps + g * LANES / width * width, 1, maps, grad + g, groups, rows, &ahead);
            for (int64_t k = 0; k < width; k++) totals[g * width + k] += part[k];
        }
    }
    for (int64_t i = 0; i < groups * width; i++)
        scatter(call->totals + share.index * maps * width + i % width, width, maps, i / width, totals[i]);
    free(weights);
    return 0;
}
