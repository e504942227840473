/* Deal a kernel's work out to threads. */
#include "vectors.h"

typedef int Kernel(const void *call, Share share);
/* GOMP_parallel. Threads of our own would compete with torch's, which spin for a while after each use. */
typedef void Parallel(void (*work)(void *), void *data, unsigned threads, unsigned flags);

typedef struct {
    Kernel *kernel;
    const void *call;
    int64_t items, shares, next;
    int failed;
} Work;

/* Which thread takes a share does not matter to the result. */
static void take_shares(void *data) {
    Work *work = data;
    for (int64_t i; (i = __atomic_fetch_add(&work->next, 1, __ATOMIC_RELAXED)) < work->shares;) {
        const Share share = {work->items * i / work->shares, work->items * (i + 1) / work->shares, i};
        if (work->kernel(work->call, share)) __atomic_store_n(&work->failed, 1, __ATOMIC_RELAXED);
    }
}

int run(Kernel *kernel, const void *call, int64_t items, int64_t shares, Parallel *parallel) {
    Work work = {kernel, call, items, shares, 0, 0};
    if (parallel && shares > 1) parallel(take_shares, &work, shares, 0);
    else take_shares(&work);
    return work.failed;
}

int lanes(void) { return LANES; }
