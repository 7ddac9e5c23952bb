#include "tests/unit/engine_pool.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/engine/builtin/serve/shift.h"
#include "common/quantity.h"

#define ALARM_S 120
#define PORT 21212

int engine_pool_up(void **state)
{
    struct workers_settings settings = {ENGINE_POOL_WORKERS, 64 * MIB, MIB, 1000, 64 * MIB,
                                        .io_uring = true};
    struct engine_pool *rig = *state = calloc(1, sizeof *rig);
    struct error error;

    if (!rig)
        return -1;
    alarm(ALARM_S);
    /* A loopback range of this process's own, so that tests can run side by side. */
    rig->pool = (struct nal_pool){0x7f400000 | ((uint32_t)getpid() & 0x3fff) << 8, ENGINE_POOL_SIZE,
                                  PORT, 24};
    rig->engine = builtin_open(&settings, &error);
    assert_non_null(rig->engine);
    rig->engine->ops->set_lease(rig->engine, &permit_for_ever);
    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++) {
        struct endpoint at = {nal_pool_address(&rig->pool, i), PORT};

        rig->sets[i] = rig->engine->ops->open(rig->engine, at, 7, &error);
        assert_non_null(rig->sets[i]);
        rig->engine->ops->start(rig->sets[i]);
    }
    return 0;
}

void engine_pool_drop(struct engine_pool *rig, uint32_t index)
{
    if (rig->sets[index])
        rig->engine->ops->drop(rig->sets[index]);
    rig->sets[index] = NULL;
}

int engine_pool_down(void **state)
{
    struct engine_pool *rig = *state;

    for (uint32_t i = 0; i < ENGINE_POOL_SIZE; i++)
        engine_pool_drop(rig, i);
    rig->engine->ops->close(rig->engine);
    free(rig);
    return 0;
}

void engine_pool_shift(struct engine_pool *rig, uint32_t index)
{
    struct serve_block_set *set = engine_pool_set(rig, index);
    struct shift shift = {0};
    struct error error;
    int result;

    shift_begin(&shift, set, set->worker->workers->each[1 - set->worker->number]);
    while (!(result = shift_step(&shift, &error)))
        usleep(1000);
    assert_int_equal(result, 1);
}

uint64_t engine_pool_counter(const struct engine_pool *rig, uint32_t index, enum counter counter)
{
    struct serve_block_set *set = engine_pool_set(rig, index);

    worker_lock(set->worker);
    uint64_t count = set->counters[counter];
    worker_unlock(set->worker);
    return count;
}
