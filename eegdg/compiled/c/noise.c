/* The random words of NumPy's SFC64 generator, without its function call for each word. */
#include "vectors.h"

typedef struct {
    int64_t count;
    const uint64_t *state; /* three words and a counter, as NumPy has seeded them */
    uint64_t *out;
} Call;

LAYOUT(noise, FIELD(count), FIELD(state), FIELD(out));

/* There is one item, since each word depends on the one before. */
int noise_words(const Call *call, Share share) {
    if (share.first == share.stop) return 0;
    uint64_t a = call->state[0], b = call->state[1], c = call->state[2], counter = call->state[3];
    uint64_t *restrict out = call->out;
    const int64_t count = call->count;
    _Pragma("GCC unroll 4") for (int64_t i = 0; i < count; i++) {
        const uint64_t word = out[i] = a + b + counter++;
        a = b ^ (b >> 11), b = c + (c << 3), c = (c << 24 | c >> 40) + word;
    }
    return 0;
}
