/* The builtin engine's part in a warm switch, which is one switcher for each worker. */
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/previous/switcher.h"

static struct workers *workers_of(struct engine *engine)
{
    return ((struct builtin *)engine)->workers;
}

static int begin(struct engine *engine, const struct previous_tier *tier, struct error *error)
{
    struct workers *workers = workers_of(engine);
    bool opened = true;

    for (size_t i = 0; opened && i < workers->count; i++) {
        worker_lock(workers->each[i]);
        opened = switcher_open(workers->each[i], tier);
        worker_unlock(workers->each[i]);
    }
    return opened ? 0 : error_set(error, "out of memory");
}

void builtin_end_switch(struct engine *engine)
{
    struct workers *workers = workers_of(engine);

    for (size_t i = 0; i < workers->count && workers->each[i]->switcher; i++) {
        worker_lock(workers->each[i]);
        switcher_close(workers->each[i]);
        worker_unlock(workers->each[i]);
    }
}

static void take(struct engine *engine, enum switch_step step, uint64_t in_doubt)
{
    struct workers *workers = workers_of(engine);

    for (size_t i = 0; i < workers->count; i++) {
        worker_lock(workers->each[i]);
        switcher_take(workers->each[i]->switcher, step, in_doubt);
        worker_unlock(workers->each[i]);
    }
}

/* Only this thread writes a switcher's `recorded`, so it takes no lock while nothing changes. */
static uint64_t review(struct engine *engine, uint64_t recorded)
{
    struct workers *workers = workers_of(engine);
    uint64_t owed = 0;

    for (size_t i = 0; i < workers->count; i++) {
        struct switcher *switcher = workers->each[i]->switcher;
        uint64_t own = switcher->links.owed;

        if (switcher->recorded != (recorded & own)) {
            worker_lock(workers->each[i]);
            own = switcher->links.owed;
            switcher->recorded = recorded & own;
            worker_schedule(workers->each[i], &switcher->task, 0);
            worker_unlock(workers->each[i]);
        }
        owed |= own;
    }
    return owed;
}

static void inherit(struct engine *engine, uint64_t servers)
{
    struct worker *worker = workers_of(engine)->each[0];
    struct old_links *links = &worker->switcher->links;

    worker_lock(worker);
    for (uint32_t i = 0; i < links->tier->count; i++)
        if (servers & switch_server_bit(i))
            old_link_owe_flush(old_link_to(links, i, false));
    worker_unlock(worker);
}

static struct previous_report report(struct engine *engine)
{
    struct workers *workers = workers_of(engine);
    struct previous_report sum = {0};

    for (size_t i = 0; i < workers->count; i++) {
        const struct switcher *switcher = workers->each[i]->switcher;

        sum.silent |= switcher->links.silent;
        for (size_t figure = 0; figure < PREVIOUS_FIGURE_COUNT; figure++)
            sum.figures[figure] += switcher->figures[figure];
    }
    return sum;
}

void builtin_admit_to_switch(struct serve_block_set *set)
{
    if (!set->worker->switcher)
        return;
    worker_lock(set->worker);
    switcher_admit(set->worker->switcher, set);
    worker_unlock(set->worker);
}

bool builtin_settle_switch(struct serve_block_set *set)
{
    if (!set->worker->switcher)
        return true;
    if (!worker_try_lock(set->worker))
        return false;

    bool settled = switcher_settle(set);

    worker_unlock(set->worker);
    return settled;
}

const struct engine_previous_ops builtin_previous_ops = {begin, take, review, inherit, report};
