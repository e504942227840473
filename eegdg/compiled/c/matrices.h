/* The body of matrices.c, for one precision. */
#define WIDTH ((int64_t)(4 * LANES / sizeof(real)))
#define reals NAMED(reals)
#define wholes NAMED(wholes)
#define pick(where, yes, no) ((reals)(((where) & (wholes)(yes)) | (~(where) & (wholes)(no))))
#define magnitude(v) pick((v) < 0, -(v), (v))
typedef real reals __attribute__((vector_size(4 * LANES), aligned(4)));
typedef whole wholes __attribute__((vector_size(4 * LANES), aligned(4)));

/* X X' / T. A vector holds neighbouring times, and only the lower triangle is computed. */
int NAMED(covariance)(const Call *call, Share share) {
    enum { TALL = 4, WIDE = 3 };
    const int64_t n = call->size, times = call->times, length = (times + WIDTH - 1) / WIDTH, step = length | 1;
    reals *rows = (reals *)zeros((n + TALL + WIDE) * step);
    if (!rows) return 1;
    for (int64_t m = share.first; m < share.stop; m++) {
        real *out = (real *)call->out + m * n * n;
        Ahead ahead = ahead_of(call->x, call->matrix_step * sizeof(real), m + 1, call->row_step == times, share.stop);
        for (int64_t i = 0; i < n; i++)
            memcpy(rows + i * step, (const real *)call->x + m * call->matrix_step + i * call->row_step, times * sizeof(real));
        for (int64_t i = 0; i < n; i += TALL) {
            for (int64_t j = 0; j < least(i + TALL, n); j += WIDE) {
                reals sum[TALL][WIDE] = {0};
                for (int64_t t = 0; t < length; t++) {
                    if (t % 4 == 0) fetch(&ahead);
                    UNROLLED for (int a = 0; a < TALL; a++)
                        UNROLLED for (int b = 0; b < WIDE; b++) sum[a][b] += rows[(i + a) * step + t] * rows[(j + b) * step + t];
                }
                UNROLLED for (int a = 0; a < TALL; a++) {
                    UNROLLED for (int b = 0; b < WIDE; b++) {
                        typedef real part __attribute__((vector_size(16)));
                        union { reals all; part parts[LANES / 4]; } each = {sum[a][b]};
                        UNROLLED for (int k = 1; k < LANES / 4; k++) each.parts[0] += each.parts[k];
                        real entry = 0;
                        UNROLLED for (size_t k = 0; k < 16 / sizeof(real); k++) entry += each.parts[0][k];
                        if (i + a < n && j + b <= i + a) out[(i + a) * n + j + b] = out[(j + b) * n + i + a] = entry / times;
                    }
                }
            }
        }
    }
    free(rows);
    return 0;
}

/* `out = a b` for n x n matrices in rows of `length` vectors. Entry (i, k) of `a` is at i * along + k * across. */
INLINE void NAMED(multiply)(
    reals *restrict out, const real *a, int64_t along, int64_t across, const reals *b, int64_t n, int64_t length
) {
    for (int64_t i = 0; i < n; i += 4) {
        for (int64_t j = 0; j < length; j += 2) {
            reals sum[4][2] = {0};
            for (int64_t k = 0; k < n; k++)
                UNROLLED for (int r = 0; r < 4; r++)
                    UNROLLED for (int c = 0; c < 2; c++) sum[r][c] += a[(i + r) * along + k * across] * b[k * length + j + c];
            UNROLLED for (int r = 0; r < 4; r++)
                UNROLLED for (int c = 0; c < 2; c++) out[(i + r) * length + j + c] = sum[r][c];
        }
    }
}

/* The gradient of a matrix from `x`, that of its function: U (L * (U' sym(x) U)) U', as in spectral.py.
 * L holds the function's divided differences, or its mean slope where two eigenvalues are too close for those.
 */
int NAMED(pull_back)(const Call *call, Share share) {
    const int64_t n = call->size, width = round_up(n, 2 * WIDTH), length = width / WIDTH, room = width * length;
    reals *rows = (reals *)zeros(5 * room + 3 * length);
    if (!rows) return 1;
    reals *columns = rows + room, *grad = columns + room, *part = grad + room, *inner = part + room;
    reals *values = inner + room, *mapped = values + length, *slopes = mapped + length;
    for (int64_t m = share.first; m < share.stop; m++) {
        const real *x = (const real *)call->x + m * n * n, *vectors = (const real *)call->vectors + m * n * n;
        memcpy(values, (const real *)call->values + m * n, n * sizeof(real));
        memcpy(mapped, (const real *)call->mapped + m * n, n * sizeof(real));
        memcpy(slopes, (const real *)call->slopes + m * n, n * sizeof(real));
        for (int64_t i = 0; i < n; i++) {
            memcpy(rows + i * length, vectors + i * n, n * sizeof(real));
            for (int64_t j = 0; j < n; j++) {
                ((real *)columns)[i * width + j] = vectors[j * n + i];
                ((real *)grad)[i * width + j] = (x[i * n + j] + x[j * n + i]) / 2;
            }
        }
        NAMED(multiply)(part, (real *)rows, width, 1, grad, n, length);
        NAMED(multiply)(inner, (real *)part, width, 1, columns, n, length);
        for (int64_t i = 0; i < n; i++) {
            const reals value = (reals){0} + ((real *)values)[i];
            for (int64_t j = 0; j < length; j++) {
                const reals gap = value - values[j], resolution = (magnitude(value) + magnitude(values[j])) * ROOT(EPSILON);
                const reals slope = ((real *)slopes)[i] / 2 + slopes[j] / 2;
                inner[i * length + j] *= pick(magnitude(gap) <= resolution, slope, (((real *)mapped)[i] - mapped[j]) / gap);
            }
        }
        NAMED(multiply)(part, (real *)inner, width, 1, rows, n, length);
        NAMED(multiply)(inner, (real *)columns, width, 1, part, n, length);
        for (int64_t i = 0; i < n; i++) memcpy((real *)call->out + (m * n + i) * n, inner + i * length, n * sizeof(real));
    }
    free(rows);
    return 0;
}

/* From here on a vector holds the same entry of several matrices. No lane's result depends on another's. */

INLINE reals NAMED(root)(reals v) {
    for (int i = 0; i < WIDTH; i++) v[i] = ROOT(v[i]);
    return v;
}

INLINE reals NAMED(dot)(const reals *a, const reals *b, int64_t n) {
    reals sum[4] = {0};
    int64_t k = 0;
    for (; k + 4 <= n; k += 4) UNROLLED for (int i = 0; i < 4; i++) sum[i] += a[k + i] * b[k + i];
    for (; k < n; k++) sum[0] += a[k] * b[k];
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

INLINE void NAMED(add)(reals *restrict to, reals factor, const reals *from, int64_t n) {
    _Pragma("GCC unroll 4") for (int64_t k = 0; k < n; k++) to[k] += factor * from[k];
}

/* Householder reflections take the lower triangle `a` to the diagonal `d` and the subdiagonal `e`.
 * `a` ends as their product, with a column in each row. `p` and `betas` are room for a row each.
 */
static void NAMED(tridiagonal)(reals *a, int64_t n, int64_t step, reals *d, reals *e, reals *p, reals *betas) {
    const reals zero = {0};
    for (int64_t i = n - 1; i > 0; i--) {
        reals *u = a + i * step;
        const reals last = u[i - 1], rest = NAMED(dot)(u, u, i - 1), length = NAMED(root)(rest + last * last);
        const wholes needed = rest > SMALLEST / EPSILON;
        d[i] = u[i], e[i - 1] = pick(needed, pick(last < 0, length, -length), last);
        u[i - 1] = last - e[i - 1];
        const reals beta = betas[i] = pick(needed, 1 / (length * (length + magnitude(last))), zero);
        for (int64_t j = 0; j < i; j++) {
            p[j] = NAMED(dot)(a + j * step, u, j + 1);
            NAMED(add)(p, u[j], a + j * step, j);
        }
        for (int64_t j = 0; j < i; j++) p[j] *= beta;
        NAMED(add)(p, NAMED(dot)(p, u, i) * beta * (real)-0.5, u, i);
        for (int64_t j = 0; j < i; j++) {
            reals *restrict row = a + j * step;
            const reals u_j = u[j], p_j = p[j];
            _Pragma("GCC unroll 4") for (int64_t k = 0; k <= j; k++) row[k] = row[k] - u_j * p[k] - p_j * u[k];
        }
    }
    d[0] = a[0], e[n - 1] = zero;
    for (int64_t i = 0; i < n; i++) {
        reals *u = a + i * step;
        for (int64_t j = 0; j < i; j++) NAMED(add)(a + j * step, -betas[i] * NAMED(dot)(a + j * step, u, i), u, i);
        for (int64_t j = 0; j < i; j++) u[j] = a[j * step + i] = zero;
        u[i] = zero + 1;
    }
}

/* Implicit QL steps take `e` to zero, and turn the rows of `z` along. Returns 1 where it cannot be trusted. */
static int NAMED(diagonal)(reals *z, int64_t n, int64_t step, reals *d, reals *e, reals *cosines, reals *sines) {
    const reals zero = {0}, one = zero + 1;
    wholes unsound = {0};
    for (int64_t low = 0, steps = 0; low < n - 1;) {
        /* In each lane, the block that begins at `low` ends where the subdiagonal first vanishes. */
        wholes end = (wholes){0} + (whole)(n - 1);
        for (int64_t i = n - 2; i >= low; i--) {
            const wholes small = magnitude(e[i]) <= (magnitude(d[i]) + magnitude(d[i + 1]) + EPSILON) * (EPSILON / 2);
            end = (small & (whole)i) | (~small & end);
        }
        int64_t top = low;
        for (int i = 0; i < WIDTH; i++) top = end[i] > top ? end[i] : top;
        if (top == low) {
            low++, steps = 0;
            continue;
        }
        if (++steps > 40) return 1;
        const reals ratio = (d[low + 1] - d[low]) / (2 * e[low]), radius = NAMED(root)(ratio * ratio + 1);
        const reals shift = d[low] - e[low] / (ratio + pick(ratio < 0, -radius, radius));
        reals c = one, s = one, p = zero, g = zero;
        for (int64_t i = top - 1; i >= low; i--) {
            const wholes active = end > (whole)i, begins = end == (whole)(i + 1);
            g = pick(begins, d[i + 1] - shift, g);
            const reals f = s * e[i], b = c * e[i], square = f * f + g * g, r = NAMED(root)(square);
            unsound |= active & ~(square > SMALLEST / EPSILON);
            e[i + 1] = pick(active, pick(begins, zero, r), e[i + 1]);
            s = pick(active, f / r, one), c = pick(active, g / r, one);
            const reals below = d[i + 1] - p, turn = (d[i] - below) * s + 2 * c * b;
            p = pick(active, s * turn, zero), g = c * turn - b;
            d[i + 1] = below + p, cosines[i] = c, sines[i] = pick(active, s, zero);
        }
        d[low] -= p, e[low] = pick(end > (whole)low, g, e[low]);
        for (int64_t k = 0; k < n; k += 4) {
            reals carried[4];
            UNROLLED for (int j = 0; j < 4; j++) carried[j] = z[top * step + k + j];
            for (int64_t i = top - 1; i >= low; i--) {
                const reals cosine = cosines[i], sine = sines[i];
                UNROLLED for (int j = 0; j < 4; j++) {
                    const reals value = z[i * step + k + j];
                    z[(i + 1) * step + k + j] = sine * value + cosine * carried[j];
                    carried[j] = cosine * value - sine * carried[j];
                }
            }
            UNROLLED for (int j = 0; j < 4; j++) z[low * step + k + j] = carried[j];
        }
    }
    for (int i = 0; i < WIDTH; i++)
        if (unsound[i]) return 1;
    return 0;
}

/* Of each matrix's symmetric part, in no order. Items are vectors of matrices. */
int NAMED(eigen)(const Call *call, Share share) {
    const int64_t n = call->size, step = round_up(n, 4) + 2;
    reals *a = (reals *)zeros((n + 4) * step);
    if (!a) return 1;
    reals *d = a + n * step, *e = d + step, *first = e + step, *second = first + step;
    for (int64_t start = share.first * WIDTH; start < share.stop * WIDTH; start += WIDTH) {
        for (int lane = 0; lane < WIDTH; lane++) {
            const real *x = (const real *)call->x + least(start + lane, call->count - 1) * n * n;
            for (int64_t i = 0; i < n; i++)
                for (int64_t j = 0; j <= i; j++) ((real *)(a + i * step + j))[lane] = (x[i * n + j] + x[j * n + i]) / 2;
        }
        /* With a largest entry of 1, squares stay in range. */
        reals scale = (reals){0} + SMALLEST, check = {0};
        for (int64_t i = 0; i < n; i++) {
            for (int64_t j = 0; j <= i; j++) {
                const reals size = magnitude(a[i * step + j]);
                scale = pick(size > scale, size, scale), check += size * 0;
            }
        }
        for (int64_t i = 0; i < n; i++)
            for (int64_t j = 0; j <= i; j++) a[i * step + j] /= scale;
        NAMED(tridiagonal)(a, n, step, d, e, first, second);
        int failed = NAMED(diagonal)(a, n, step, d, e, first, second);
        for (int lane = 0; lane < least(WIDTH, call->count - start); lane++) {
            real *values = (real *)call->values + (start + lane) * n, *out = (real *)call->out + (start + lane) * n * n;
            failed |= check[lane] != 0;
            for (int64_t i = 0; i < n; i++) {
                values[i] = d[i][lane] * scale[lane];
                for (int64_t j = 0; j < n; j++) out[i * n + j] = ((real *)(a + i * step + j))[lane];
            }
        }
        if (failed) __atomic_store_n(call->failed, 1, __ATOMIC_RELAXED);
    }
    free(a);
    return 0;
}

#undef real
#undef whole
#undef NAMED
#undef ROOT
#undef EPSILON
#undef SMALLEST
