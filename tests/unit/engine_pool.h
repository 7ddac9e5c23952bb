/* A pool of loopback addresses on one builtin engine. Block set i starts on worker i % 2. */
#ifndef NAL_TESTS_ENGINE_POOL_H
#define NAL_TESTS_ENGINE_POOL_H

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/serve/hold.h"
#include "lookup/nal.h"

#define ENGINE_POOL_SIZE 200
#define ENGINE_POOL_WORKERS 2

struct engine_pool {
    struct nal_pool pool;
    struct engine *engine;
    struct engine_block_set *sets[ENGINE_POOL_SIZE];
};

/* cmocka set-up and tear-down; the state is a struct engine_pool. An alarm ends a test that hangs.
 */
int engine_pool_up(void **state);
int engine_pool_down(void **state);

static inline struct serve_block_set *engine_pool_set(const struct engine_pool *rig, uint32_t index)
{
    return builtin_serve_set(rig->sets[index]);
}

void engine_pool_drop(struct engine_pool *rig, uint32_t index);
/* Hands the block set to the other worker. */
void engine_pool_shift(struct engine_pool *rig, uint32_t index);
uint64_t engine_pool_counter(const struct engine_pool *rig, uint32_t index, enum counter counter);

#endif
