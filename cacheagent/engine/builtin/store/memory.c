#include "cacheagent/engine/builtin/store/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/store/segment_pool.h"
#include "common/quantity.h"

#define SEGMENT_SHIFT_MIN 15
#define SEGMENT_SHIFT_MAX 23
#define SEGMENTS_WANTED 1024 /* per store: a few are always part empty */
#define SEGMENTS_HUGE 512    /* so few will do, if that makes each a huge page */
#define SEGMENTS_NEEDED 4
#define CACHE_LINE 64
#define POOL_IDLE_MS 10000

static unsigned choose_segment_shift(const struct memory_settings *settings)
{
    uint64_t each = settings->limit / settings->stores;
    uint64_t wanted =
        each / (each / SEGMENTS_HUGE < MEMORY_HUGE_PAGE ? SEGMENTS_WANTED : SEGMENTS_HUGE);
    unsigned shift = SEGMENT_SHIFT_MIN;

    while (shift < SEGMENT_SHIFT_MAX && (uint64_t)2 << shift <= wanted)
        shift++;
    return shift;
}

static int check_settings(const struct memory_settings *settings, struct error *error)
{
    if (settings->stores == 0)
        return error_set(error, "the store needs at least one thread");
    if (settings->limit > TIB)
        return error_set(error, "memory is above the most that a node can use, 1024G");
    if (settings->item_max > GIB)
        return error_set(error, "item_max is above the longest possible value, 1G");

    uint64_t needed = settings->item_max + settings->item_max / 16 +
                      ((uint64_t)settings->stores * SEGMENTS_NEEDED << SEGMENT_SHIFT_MIN);

    if (settings->limit < needed)
        return error_set(error,
                         "%" PRIu64 " KB of memory is too little for %u thread%s and values of up "
                         "to %" PRIu64 " KB: raise memory to %" PRIu64
                         "M, or lower threads or item_max",
                         settings->limit / KIB, COUNTED(settings->stores), settings->item_max / KIB,
                         (needed + MIB - 1) / MIB);
    return 0;
}

/* Spares and the pool are resident but not charged, so they may only fill room that nothing else
 * wants. */
static bool spares_fit(const struct memory *memory, size_t more)
{
    size_t bytes = memory->spare_bytes + (memory->pool ? segment_pool_bytes(memory->pool) : 0);

    return (int64_t)(bytes + more) <=
           (int64_t)(memory->settings.limit - ghosts_bytes(&memory->ghosts)) - memory->used;
}

static bool pool_fits(void *memory)
{
    return spares_fit(memory, 0);
}

static bool is_pooled(const struct memory *memory, size_t size)
{
    return memory->pool && size == (size_t)1 << memory->segment_shift;
}

/* Both kinds of advice only save page faults, so a kernel may refuse them. */
static char *map_for_writing(size_t size)
{
    char *base = memory_map(size);

    if (base)
        madvise(base, size, size >= MEMORY_HUGE_PAGE ? MADV_HUGEPAGE : MADV_POPULATE_WRITE);
    return base;
}

static int start_pool(struct memory *memory, struct error *error)
{
    struct segment_pool_settings settings = {(size_t)1 << memory->segment_shift, POOL_IDLE_MS,
                                             map_for_writing, pool_fits, memory};

    if (settings.segment_bytes < MEMORY_HUGE_PAGE)
        return 0;
    memory->pool = segment_pool_new(&settings, error);
    return memory->pool ? 0 : -1;
}

struct memory *memory_new(const struct memory_settings *settings, struct error *error)
{
    if (check_settings(settings, error) < 0)
        return NULL;

    struct memory *memory = calloc(1, sizeof(*memory));

    if (!memory) {
        error_format(error, "out of memory");
        return NULL;
    }
    pthread_mutex_init(&memory->lock, NULL);
    memory->settings = *settings;
    memory->page_size = sysconf(_SC_PAGESIZE);
    memory->segment_shift = choose_segment_shift(settings);
    memory->members = calloc(settings->stores, sizeof(*memory->members));
    if (!memory->members || !ghosts_init(&memory->ghosts, settings->limit)) {
        error_format(error, "out of memory");
        memory_free(memory);
        return NULL;
    }
    memory->usable = settings->limit - ghosts_bytes(&memory->ghosts) -
                     ((uint64_t)settings->stores << memory->segment_shift);
    memory->protected_limit = settings->limit * settings->protected_percent / 100;
    memory->slack = (int64_t)1 << memory->segment_shift;
    /* The slack is what a busy store can take before an idle one next checks whether to evict. */
    if (settings->stores > 1)
        memory->slack += settings->limit / 32;
    if (start_pool(memory, error) == 0)
        return memory;
    memory_free(memory);
    return NULL;
}

void memory_free(struct memory *memory)
{
    if (!memory)
        return;
    segment_pool_free(memory->pool);
    for (unsigned i = 0; i < memory->spare_count; i++)
        munmap(memory->spares[i].base, memory->spares[i].size);
    ghosts_free(&memory->ghosts);
    pthread_mutex_destroy(&memory->lock);
    free(memory->members);
    free(memory);
}

uint64_t memory_used(const struct memory *memory)
{
    return memory->used;
}

/* The spare nearest in size, or none. The caller holds the lock. */
static struct memory_mapping pop_spare(struct memory *memory, size_t size)
{
    struct memory_mapping *spares = memory->spares;
    unsigned best = 0;

    if (memory->spare_count == 0)
        return (struct memory_mapping){0};
    for (unsigned i = 1; i < memory->spare_count; i++) {
        if (labs((long)(spares[i].size - size)) <= labs((long)(spares[best].size - size)))
            best = i;
    }

    struct memory_mapping spare = spares[best];

    spares[best] = spares[--memory->spare_count];
    memory->spare_bytes -= spare.size;
    return spare;
}

void memory_charge(struct memory *memory, int64_t bytes)
{
    memory->used += bytes;
    while (bytes > 0 && !spares_fit(memory, 0)) {
        pthread_mutex_lock(&memory->lock);
        struct memory_mapping spare = pop_spare(memory, 0);
        pthread_mutex_unlock(&memory->lock);

        if (spare.base)
            munmap(spare.base, spare.size);
        else if (!memory->pool || !segment_pool_shed(memory->pool))
            break;
    }
}

void memory_charge_buffers(struct memory *memory, int64_t bytes)
{
    int64_t most = memory->usable / 4, before = atomic_fetch_add(&memory->buffer_bytes, bytes);

    memory_charge(memory, MIN(before + bytes, most) - MIN(before, most));
}

void *memory_map(size_t size)
{
    void *base = mmap(NULL, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    return base == MAP_FAILED ? NULL : base;
}

bool memory_prefer_huge(const struct memory *memory, void *base, size_t size)
{
    return size >= MEMORY_HUGE_PAGE && (size_t)1 << memory->segment_shift >= MEMORY_HUGE_PAGE &&
           madvise(base, size, MADV_HUGEPAGE) == 0;
}

static char *resize_spare(struct memory_mapping spare, size_t size)
{
    char *base = mremap(spare.base, spare.size, size, MREMAP_MAYMOVE);

    if (base != MAP_FAILED)
        return base;
    munmap(spare.base, spare.size);
    return NULL;
}

static struct memory_mapping take_spare(struct memory *memory, size_t size)
{
    struct memory_mapping spare = {is_pooled(memory, size) ? segment_pool_take(memory->pool) : NULL,
                                   size};

    if (spare.base)
        return spare;
    pthread_mutex_lock(&memory->lock);
    spare = pop_spare(memory, size);
    pthread_mutex_unlock(&memory->lock);
    return spare;
}

char *memory_take(struct memory *memory, size_t size)
{
    struct memory_mapping spare = take_spare(memory, size);
    char *base = spare.base;

    memory_charge(memory, size);
    if (base && spare.size != size)
        base = resize_spare(spare, size);
    if (!base)
        base = map_for_writing(size);
    if (!base)
        memory_charge(memory, -(int64_t)size);
    return base;
}

void memory_give(struct memory *memory, struct memory_mapping mapping)
{
    memory_charge(memory, -(int64_t)mapping.size);
    if (is_pooled(memory, mapping.size) && spares_fit(memory, mapping.size)) {
        segment_pool_give(memory->pool, mapping.base);
        return;
    }
    pthread_mutex_lock(&memory->lock);

    size_t bytes = memory->spare_bytes + mapping.size;
    bool kept = memory->spare_count < MEMORY_SPARES_MAX && spares_fit(memory, mapping.size) &&
                (memory->spare_count == 0 || bytes <= memory->settings.limit / 16);

    if (kept) {
        memory->spares[memory->spare_count++] = mapping;
        memory->spare_bytes = bytes;
    }
    pthread_mutex_unlock(&memory->lock);
    if (!kept)
        munmap(mapping.base, mapping.size);
}

/* malloc keeps freed blocks resident, so the peak stays charged for as long as any is in use. */
static void count_heap(struct memory *memory, int64_t bytes)
{
    pthread_mutex_lock(&memory->lock);

    int64_t before = memory->heap_peak;

    memory->heap_bytes += bytes;
    if (memory->heap_bytes > memory->heap_peak || memory->heap_bytes == 0)
        memory->heap_peak = memory->heap_bytes;

    int64_t change = (int64_t)memory->heap_peak - before;

    pthread_mutex_unlock(&memory->lock);
    memory_charge(memory, change);
}

void *memory_take_small(struct memory *memory, size_t size)
{
    void *block = NULL;

    if (posix_memalign(&block, CACHE_LINE, size) != 0)
        return NULL;
    count_heap(memory, size + CACHE_LINE);
    return memset(block, 0, size);
}

void memory_give_small(struct memory *memory, void *block, size_t size)
{
    free(block);
    count_heap(memory, -(int64_t)(size + CACHE_LINE));
}
