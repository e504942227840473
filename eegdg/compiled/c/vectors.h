/* What the CPU kernels share. build.py compiles the files of this folder into a library, which library.py calls.
 *
 * A vector holds LANES maps at one time step, and a group is one vector's maps. Each trial passes through
 * several stages while it is in cache, where torch would write a whole batch to memory between them.
 *
 * A kernel takes its arguments in its file's struct Call, which the file describes to Python with LAYOUT.
 */
#ifndef __clang__
/* GCC would carry loaded values from one turn of a loop to the next, and spill the sums to make room. */
#pragma GCC optimize("no-predictive-commoning")
#endif
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The CPU's own width: a compiler takes wider vectors apart through memory, several times as slowly.
 * The tests set both numbers, to try the code of CPUs that they do not run on.
 */
#ifndef LANES
#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif
#if defined(__AVX512F__) || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif
#endif

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int32_t mask __attribute__((vector_size(4 * LANES), aligned(4)));

#define UNROLLED _Pragma("GCC unroll 32")
#define INLINE static inline __attribute__((always_inline))

/* A field of a Call. Its kind is 'i' for int64_t, 'f' for float and 'p' for a pointer. */
typedef struct {
    const char *name;
    int64_t offset, size;
    char kind;
} Field;

#define KIND(value) _Generic(value, int64_t: 'i', float: 'f', default: 'p')
#define FIELD(name) {#name, offsetof(Call, name), sizeof(((Call *)0)->name), KIND(((Call *)0)->name)}
/* Exports the fields as `<file>_layout`. A last one without a name holds the size of the whole struct. */
#define LAYOUT(file, ...) const Field file##_layout[] = {__VA_ARGS__, {NULL, 0, sizeof(Call), 0}}

/* One thread's part of a call: the items from `first` up to `stop`. `index` names its row of any totals. */
typedef struct {
    int64_t first, stop, index;
} Share;

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t round_up(int64_t n, int64_t unit) { return (n + unit - 1) / unit * unit; }
INLINE int64_t groups_of(int64_t maps) { return round_up(maps, LANES) / LANES; }
INLINE vec choose(mask where, vec yes, vec no) { return (vec)((where & (mask)yes) | (~where & (mask)no)); }

/* Zeroed and aligned to the cache, or null. A kernel returns 1 if memory ran out, and otherwise 0. */
INLINE vec *zeros(int64_t count) {
    const size_t size = round_up(count * sizeof(vec), 64);
    vec *memory = aligned_alloc(64, size);
    return memory ? memset(memory, 0, size) : NULL;
}

/* Values g * LANES and on of `maps` that lie `step` apart, with zeros for those that the last group lacks. */
INLINE vec gather(const float *x, int64_t step, int64_t maps, int64_t g) {
    vec v = {0};
    for (int64_t i = 0; i < least(LANES, maps - g * LANES); i++) v[i] = x[(g * LANES + i) * step];
    return v;
}

INLINE void scatter(float *x, int64_t step, int64_t maps, int64_t g, vec v) {
    for (int64_t i = 0; i < least(LANES, maps - g * LANES); i++) x[(g * LANES + i) * step] = v[i];
}

/* The sum over time of x - centre, or of its square, in four chains that run side by side. */
INLINE vec total(const vec *x, int64_t times, int64_t step, vec centre, int squared) {
    vec sum[4] = {0};
    for (int64_t t = 0; t < times; t += 4) {
        UNROLLED for (int i = 0; i < 4; i++) {
            const vec value = t + i < times ? x[(t + i) * step] - centre : (vec){0};
            sum[i] += squared ? value * value : value;
        }
    }
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

/* Memory that is needed next. Inner loops fetch it a line at a time, so that it arrives while they compute. */
typedef struct {
    uintptr_t at, stop;
} Ahead;

#define NOTHING_AHEAD (&(Ahead){0})

/* The `count` items of `size` bytes from item `first` on, but none from `stop` on. `start` may be null. */
INLINE Ahead ahead_of(const void *start, int64_t size, int64_t first, int64_t count, int64_t stop) {
    const uintptr_t at = (uintptr_t)start;
    return start ? (Ahead){at + first * size, at + least(first + count, stop) * size} : (Ahead){0};
}

INLINE void fetch(Ahead *ahead) {
    if (ahead->at < ahead->stop) __builtin_prefetch((const void *)ahead->at, 0, 2), ahead->at += 64;
}

/* How many outputs `weigh` makes at a time. It reads and writes up to a multiple of this. */
enum { WEIGHED = 8 };

/* out[i * step] = sum of x[i * along + k * across] w[k * down]: a matrix product with one side in vectors. */
INLINE void weigh(
    vec *restrict out, int64_t step, int64_t n, const float *x, int64_t along, int64_t across,
    const vec *w, int64_t down, int64_t count, Ahead *next
) {
    Ahead ahead = *next;
    for (int64_t i = 0; i < n; i += WEIGHED) {
        vec sum[WEIGHED] = {0};
        for (int64_t k = 0; k < count; k++) {
            const vec weight = w[k * down];
            if (k % 4 == 0) fetch(&ahead);
            UNROLLED for (int j = 0; j < WEIGHED; j++) sum[j] += x[(i + j) * along + k * across] * weight;
        }
        UNROLLED for (int j = 0; j < WEIGHED; j++) out[(i + j) * step] = sum[j];
    }
    *next = ahead;
}
