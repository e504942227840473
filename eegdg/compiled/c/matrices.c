/* Covariances, eigendecompositions and the gradients of matrix functions, for small matrices in single and in double precision. */
#include "vectors.h"

#include <float.h>

typedef struct {
    int64_t count, size;
    int64_t times, matrix_step, row_step; /* of signals */
    const void *x;                        /* (matrix, size, size), or signals (matrix, size, time) */
    void *values;                         /* (matrix, size) */
    void *out;                            /* (matrix, size, size): covariances, or eigenvectors as rows */
    int32_t *failed;
    const void *vectors;                  /* (matrix, size, size), as rows */
    const void *mapped, *slopes;          /* (matrix, size): a function of `values`, and its derivative */
} Call;

LAYOUT(matrices, FIELD(count), FIELD(size), FIELD(times), FIELD(matrix_step), FIELD(row_step), FIELD(x), FIELD(values),
       FIELD(out), FIELD(failed), FIELD(vectors), FIELD(mapped), FIELD(slopes));

#define real float
#define whole int32_t
#define NAMED(name) name##_32
#define ROOT __builtin_sqrtf
#define EPSILON FLT_EPSILON
#define SMALLEST FLT_MIN
#include "matrices.h"

#define real double
#define whole int64_t
#define NAMED(name) name##_64
#define ROOT __builtin_sqrt
#define EPSILON DBL_EPSILON
#define SMALLEST DBL_MIN
#include "matrices.h"
