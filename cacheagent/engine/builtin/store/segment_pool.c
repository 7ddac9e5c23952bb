#include "cacheagent/engine/builtin/store/segment_pool.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/thread.h"

#define RELEASED_BYTES_PER_MS (64 << 10)
#define PAGE_BYTES_MIN 4096

/* It lies at the start of the segment itself. */
struct free_segment {
    struct free_segment *next;
};

struct segment_pool {
    struct segment_pool_settings settings;
    pthread_t thread;
    _Atomic size_t bytes;

    pthread_mutex_t lock; /* for the rest */
    pthread_cond_t changed;
    struct free_segment *first;
    size_t count;
    size_t lowest;  /* the least that `count` has been in this period of `idle_ms` */
    size_t surplus; /* so many were idle all through the last period, and are to be released */
    bool wanted;    /* a segment was asked for since the pool was last filled */
    bool closing;
};

/* These two need the lock. */
static void push(struct segment_pool *pool, char *base)
{
    struct free_segment *segment = (struct free_segment *)base;

    segment->next = pool->first;
    pool->first = segment;
    pool->count++;
}

static char *pop(struct segment_pool *pool)
{
    struct free_segment *segment = pool->first;

    if (!segment)
        return NULL;
    pool->first = segment->next;
    pool->count--;
    pool->lowest = MIN(pool->lowest, pool->count);
    pool->bytes -= pool->settings.segment_bytes;
    return (char *)segment;
}

/* It is counted before it is mapped, so that a store which takes memory meanwhile leaves room. The
 * pages are written one by one, since MADV_POPULATE_WRITE would hold up every mmap meanwhile. */
static char *prepare(struct segment_pool *pool)
{
    const struct segment_pool_settings *settings = &pool->settings;

    pool->bytes += settings->segment_bytes;

    char *base = settings->fits(settings->data) ? settings->map(settings->segment_bytes) : NULL;

    for (size_t at = 0; base && at < settings->segment_bytes; at += PAGE_BYTES_MIN)
        ((volatile char *)base)[at] = 0;
    if (base && settings->fits(settings->data))
        return base;
    if (base)
        munmap(base, settings->segment_bytes);
    pool->bytes -= settings->segment_bytes;
    return NULL;
}

static void fill(struct segment_pool *pool)
{
    pool->wanted = false;
    while (pool->count < SEGMENT_POOL_AHEAD && !pool->closing) {
        pthread_mutex_unlock(&pool->lock);

        char *base = prepare(pool);

        pthread_mutex_lock(&pool->lock);
        if (!base)
            return;
        push(pool, base);
    }
}

static void *run(void *data)
{
    struct segment_pool *pool = data;
    int64_t pause_ms = (int64_t)(pool->settings.segment_bytes / RELEASED_BYTES_PER_MS);
    int64_t period_ends_ms = 0;

    pthread_mutex_lock(&pool->lock);
    while (!pool->closing) {
        int64_t now_ms = clock_now_ms();

        if (now_ms >= period_ends_ms) {
            pool->surplus = pool->lowest - MIN(pool->lowest, SEGMENT_POOL_AHEAD);
            pool->lowest = pool->count;
            period_ends_ms = now_ms + pool->settings.idle_ms;
        }
        if (pool->wanted) {
            fill(pool);
        } else if (pool->surplus && pool->count > SEGMENT_POOL_AHEAD) {
            pool->surplus--;
            pthread_mutex_unlock(&pool->lock);
            segment_pool_shed(pool);
            pthread_mutex_lock(&pool->lock);
            if (!pool->wanted && !pool->closing)
                thread_wait_ms(&pool->changed, &pool->lock, pause_ms);
        } else {
            thread_wait_ms(&pool->changed, &pool->lock, period_ends_ms - now_ms);
        }
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

struct segment_pool *segment_pool_new(const struct segment_pool_settings *settings,
                                      struct error *error)
{
    struct segment_pool *pool = malloc(sizeof(*pool));

    if (!pool) {
        error_format(error, "out of memory");
        return NULL;
    }
    *pool = (struct segment_pool){.settings = *settings,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .changed = PTHREAD_COND_INITIALIZER};
    if (thread_start(&pool->thread, run, pool, error) < 0) {
        free(pool);
        return NULL;
    }
    pthread_setname_np(pool->thread, "nal-memory");
    return pool;
}

void segment_pool_free(struct segment_pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_signal(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
    pthread_join(pool->thread, NULL);
    while (segment_pool_shed(pool))
        continue;
    free(pool);
}

size_t segment_pool_bytes(const struct segment_pool *pool)
{
    return pool->bytes;
}

char *segment_pool_take(struct segment_pool *pool)
{
    pthread_mutex_lock(&pool->lock);

    char *base = pop(pool);

    if (pool->count < SEGMENT_POOL_AHEAD) {
        pool->wanted = true;
        pthread_cond_signal(&pool->changed);
    }
    pthread_mutex_unlock(&pool->lock);
    return base;
}

void segment_pool_give(struct segment_pool *pool, char *segment)
{
    pool->bytes += pool->settings.segment_bytes;
    pthread_mutex_lock(&pool->lock);
    push(pool, segment);
    pthread_mutex_unlock(&pool->lock);
}

bool segment_pool_shed(struct segment_pool *pool)
{
    pthread_mutex_lock(&pool->lock);

    char *base = pop(pool);

    pthread_mutex_unlock(&pool->lock);
    if (base)
        munmap(base, pool->settings.segment_bytes);
    return base != NULL;
}
