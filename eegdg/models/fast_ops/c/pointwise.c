/* Weighted sums of maps, within each member of an ensemble. Items are runs of WEIGHED rows. */
#include "vectors.h"

enum { CHUNK = 8 * WEIGHED };

typedef struct {
    int64_t groups, width; /* a member has `width` maps, which is a multiple of LANES and of WEIGHED */
    const float *x;        /* (row, map) */
    const vec *weights;    /* (group, width) */
    vec *out;              /* (row, group); for the weights' gradient, its gradient */
    vec *totals;           /* (share, group, width) */
} Job;

int pointwise(const Job *job, Share share) {
    const int64_t groups = job->groups, width = job->width, maps = groups * LANES;
    for (int64_t row = share.first * WEIGHED; row < share.stop * WEIGHED; row += WEIGHED)
        for (int64_t g = 0, member = 0; g < groups; g++, member += g * LANES == member + width ? width : 0)
            weigh(job->out + row * groups + g, groups, WEIGHED, job->x + row * maps + member, maps, 1,
                  job->weights + g * width, 1, width);
    return 0;
}

int pointwise_weights(const Job *job, Share share) {
    const int64_t groups = job->groups, width = job->width, maps = groups * LANES, stop = share.stop * WEIGHED;
    vec *part = zeros(width), *total = job->totals + share.index * groups * width;
    if (!part) return 1;
    for (int64_t row = share.first * WEIGHED; row < stop; row += CHUNK) {
        for (int64_t g = 0; g < groups; g++) {
            weigh(part, 1, width, job->x + row * maps + g * LANES / width * width, 1, maps,
                  job->out + row * groups + g, groups, least(CHUNK, stop - row));
            for (int64_t k = 0; k < width; k++) total[g * width + k] += part[k];
        }
    }
    free(part);
    return 0;
}
