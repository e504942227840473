/* Filter each lane of a signal with its own kernel: directly, or through Fourier transforms if it is long. */
#include "fft.h"

/* How many outputs and weights the inner loops keep in registers. Both divide BLOCK. */
#if REGISTERS == 32
enum { OUTS = 16, TAPS = 8 };
#else
enum { OUTS = 8, TAPS = 4 };
#endif
enum { BLOCK = 16 };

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

/* One group's kernels. Two overlapping blocks of `size` samples travel as one complex signal, a pair.
 * With a size of 0 there are none. `sums` and `products` gather the kernels' gradient, by tap and by frequency.
 */
typedef struct {
    int64_t taps, size;
    const float *turns;
    vec *kernel, *sums, *spectrum, *products;
} Filter;

/* In vectors: what a filter takes, and the room that `apply` works in. */
INLINE int64_t filter_memory(int64_t taps, int64_t size) { return 2 * round_up(taps, BLOCK) + 4 * size; }

INLINE Filter filter_in(vec *memory, int64_t taps, int64_t size, const float *turns) {
    const int64_t rounded = round_up(taps, BLOCK);
    return (Filter){taps, size, turns, memory, memory + rounded, memory + 2 * rounded, memory + 2 * rounded + 2 * size};
}

/* The memory must be zeroed. Tap k is w[k * step]. */
static void set_kernel(Filter f, const vec *w, int64_t step) {
    for (int64_t k = 0; k < f.taps; k++) f.kernel[k] = w[k * step];
    if (!f.size) return;
    for (int64_t k = 0; k < f.taps; k++) f.spectrum[2 * k] = f.kernel[k] / (float)f.size;
    fft(f.spectrum, f.size, 1, f.turns, NOTHING_AHEAD);
}

static void transform(Filter f, vec *restrict pair, const vec *x, int64_t length, Ahead *ahead) {
    for (int64_t t = 0; t < length; t++) pair[2 * t] = x[t], pair[2 * t + 1] = x[t + f.size - f.taps + 1];
    for (int64_t t = 2 * length; t < 2 * f.size; t++) pair[t] = (vec){0};
    fft(pair, f.size, 1, f.turns, ahead);
}

/* The `i`th of `a` times the conjugate of that of `b`. */
INLINE Complex against(const vec *a, const vec *b, int64_t i) {
    return (Complex){a[2 * i] * b[2 * i] + a[2 * i + 1] * b[2 * i + 1], a[2 * i + 1] * b[2 * i] - a[2 * i] * b[2 * i + 1]};
}

/* `correlate` with the filter. With `other`, tap k also gathers the sum of other[t] in[t + k].
 * It runs up to `size` beyond the ends, where `other` must have zeros.
 */
static void apply(Filter f, vec *out, int64_t n, const vec *in, const vec *other, vec *room, Ahead *ahead) {
    const int64_t hop = f.size - f.taps + 1;
    vec *pair = room, *second = room + 2 * f.size;
    int64_t done = 0;
    for (; f.size && n - done > hop; done += 2 * hop) { /* less than a block is sooner done directly */
        transform(f, pair, in + done, f.size, ahead);
        if (other) transform(f, second, other + done, hop, ahead);
        for (int64_t i = 0; i < f.size; i++) {
            if (other) {
                const Complex product = against(pair, second, i);
                f.products[2 * i] += product.re, f.products[2 * i + 1] += product.im;
            }
            const Complex filtered = against(pair, f.spectrum, i);
            pair[2 * i] = filtered.re, pair[2 * i + 1] = filtered.im;
        }
        inverse_fft(pair, f.size, 1, f.turns, ahead);
        for (int64_t t = 0; t < hop; t++) out[done + t] = pair[2 * t], out[done + hop + t] = pair[2 * t + 1];
    }
    correlate(out + done, n - done, in + done, f.kernel, f.taps, ahead);
    if (!other || done >= n) return;
    correlate(room, f.taps, in + done, other + done, n - done, ahead);
    for (int64_t k = 0; k < f.taps; k++) f.sums[k] += room[k];
}

/* Leaves in `sums` all that `apply` has gathered. */
static void conclude(Filter f) {
    if (!f.size) return;
    inverse_fft(f.products, f.size, 1, f.turns, NOTHING_AHEAD);
    for (int64_t k = 0; k < f.taps; k++) f.sums[k] += f.products[2 * k] / (float)f.size;
}
