/* Fourier transforms of a power-of-two size, of many signals side by side and in place.
 *
 * `x` is (size, 2, groups): real parts, then imaginary ones. `turns` is (size, 2): exp(-2 pi i k / size).
 * The frequencies come out shuffled, with 0 first, and the inverse takes them so. Neither scales.
 */
#include "vectors.h"

typedef struct {
    vec re, im;
} Complex;

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }

INLINE Complex turned(Complex a, const float *turn, int inverse) {
    const float re = turn[0], im = inverse ? -turn[1] : turn[1];
    return (Complex){a.re * re - a.im * im, a.re * im + a.im * re};
}

typedef float four __attribute__((vector_size(16), aligned(4)));

/* to[t * step + c] = from[c * apart + t], for four of each. */
INLINE void transpose(float *to, int64_t step, const float *from, int64_t apart) {
    const four a = *(four *)from, b = *(four *)(from + apart), c = *(four *)(from + 2 * apart), d = *(four *)(from + 3 * apart);
    const four p = {a[0], b[0], a[1], b[1]}, q = {a[2], b[2], a[3], b[3]};
    const four r = {c[0], d[0], c[1], d[1]}, s = {c[2], d[2], c[3], d[3]};
    *(four *)to = (four){p[0], p[1], r[0], r[1]}, *(four *)(to + step) = (four){p[2], p[3], r[2], r[3]};
    *(four *)(to + 2 * step) = (four){q[0], q[1], s[0], s[1]}, *(four *)(to + 3 * step) = (four){q[2], q[3], s[2], s[3]};
}

/* Butterflies of four within each run of `span` points. */
INLINE void fours(vec *x, int64_t size, int64_t groups, const float *turns, int64_t span, int inverse, Ahead *next) {
    Ahead ahead = *next;
    const int64_t quarter = span / 4, apart = 2 * groups * quarter, rate = size / span;
    for (int64_t start = 0; start < size; start += span) {
        for (int64_t j = 0; j < quarter; j++) {
            for (vec *at = x + 2 * groups * (start + j), *end = at + groups; at < end; at++) {
                Complex v[4];
                UNROLLED for (int i = 0; i < (LANES + 7) / 8; i++) fetch(&ahead);
                UNROLLED for (int i = 0; i < 4; i++) v[i] = (Complex){at[i * apart], at[i * apart + groups]};
                if (inverse && j) {
                    UNROLLED for (int i = 1; i < 4; i++) v[i] = turned(v[i], turns + 2 * i * j * rate, 1);
                }
                const Complex even = plus(v[0], v[2]), odd = plus(v[1], v[3]), first = minus(v[0], v[2]);
                const Complex gap = minus(v[1], v[3]), second = {gap.im, -gap.re};
                v[0] = plus(even, odd), v[2] = minus(even, odd);
                v[inverse ? 3 : 1] = plus(first, second), v[inverse ? 1 : 3] = minus(first, second);
                if (!inverse && j) {
                    UNROLLED for (int i = 1; i < 4; i++) v[i] = turned(v[i], turns + 2 * i * j * rate, 0);
                }
                UNROLLED for (int i = 0; i < 4; i++) at[i * apart] = v[i].re, at[i * apart + groups] = v[i].im;
            }
        }
    }
    *next = ahead;
}

static void twos(vec *x, int64_t size, int64_t groups) {
    for (int64_t start = 0; start < size; start += 2) {
        for (vec *at = x + 2 * groups * start, *end = at + 2 * groups; at < end; at++) {
            const vec a = at[0], b = at[2 * groups];
            at[0] = a + b, at[2 * groups] = a - b;
        }
    }
}

static void fft(vec *x, int64_t size, int64_t groups, const float *turns, Ahead *ahead) {
    int64_t span = size;
    for (; span >= 4; span /= 4) fours(x, size, groups, turns, span, 0, ahead);
    if (span == 2) twos(x, size, groups);
}

static void inverse_fft(vec *x, int64_t size, int64_t groups, const float *turns, Ahead *ahead) {
    const int odd = __builtin_ctzll(size) % 2;
    if (odd) twos(x, size, groups);
    for (int64_t span = odd ? 8 : 4; span <= size; span *= 4) fours(x, size, groups, turns, span, 1, ahead);
}
