#include "cacheagent/engine/builtin/previous/switcher.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/engine/builtin/previous/plan.h"
#include "cacheagent/engine/builtin/previous/planner.h"
#include "cacheagent/engine/builtin/store/follow.h"

static const struct serve_relay relay = {.run = switch_planner_run, .give_up = switch_plan_give_up};

static void let_go(struct switcher *switcher)
{
    struct worker *worker = switcher->links.worker;

    old_links_close(&switcher->links);
    for (struct serve_block_set *each = LIST_FIRST(&worker->sets); each;
         each = LIST_NEXT(each, siblings)) {
        if (each->relay == &relay) {
            each->relay = NULL;
            each->pins--;
        }
    }
}

/* A connection whose plan ends is served at once, and its next calls go out with the others. Either
 * half may end plans or make calls, so the task runs again if one is left over. */
static void tend(struct worker_task *task)
{
    struct switcher *switcher = (struct switcher *)((char *)task - offsetof(struct switcher, task));
    int64_t due_ms = switch_plans_end_answered(switcher);
    struct switch_plan *last = TAILQ_LAST(&switcher->answered, switch_plans);
    int64_t links_ms = old_links_tend(&switcher->links);

    if (last != TAILQ_LAST(&switcher->answered, switch_plans))
        due_ms = 0;
    worker_unschedule(task);
    if (switcher->step == SWITCH_DONE && !switcher->plan_count)
        let_go(switcher);
    else if (MIN(due_ms, links_ms) < INT64_MAX)
        worker_schedule(switcher->links.worker, task, MIN(due_ms, links_ms));
}

/* It begins in SWITCH_WARM, and no block set starts before the first view. So what a log has
 * restored is outdated only if that view says so. */
bool switcher_open(struct worker *worker, const struct previous_tier *tier)
{
    struct switcher *switcher = malloc(sizeof *switcher);

    if (!switcher)
        return false;
    *switcher = (struct switcher){
        .links = {worker, tier, &switcher->task, switch_plan_note_answer},
        .task.run = tend,
        .step = SWITCH_WARM,
    };
    TAILQ_INIT(&switcher->answered);
    if (old_links_open(&switcher->links))
        worker->switcher = switcher;
    else
        free(switcher);
    return worker->switcher;
}

void switcher_close(struct worker *worker)
{
    struct switcher *switcher = worker->switcher;

    if (!switcher)
        return;
    old_links_close(&switcher->links);
    switch_plans_end_answered(switcher);
    assert(!switcher->plan_count);
    worker_unschedule(&switcher->task);
    worker->generation++;
    worker->switcher = NULL;
    free(switcher->links.each);
    free(switcher);
}

/* A flush that a client has ordered for later must still come. */
static void empty(struct serve_block_set *set)
{
    int64_t flush_ms = store_block_set_state(set->store_set).flush_ms;

    store_flush(set->store_set, set->worker->context.now_ms);
    if (flush_ms != ITEM_NEVER)
        store_flush(set->store_set, flush_ms);
    hold_settle(set);
    serve_publish(set);
    set->outdated = false;
}

/* A block set that is stopped may be in the middle of a stream. It is emptied when it starts, even
 * if the node has gone on to the next step by then. */
void switcher_take(struct switcher *switcher, enum switch_step step, uint64_t in_doubt)
{
    struct worker *worker = switcher->links.worker;

    switcher->in_doubt = in_doubt;
    if (step == switcher->step)
        return;
    switcher->step = step;
    switcher->round++;
    for (struct serve_block_set *each = LIST_FIRST(&worker->sets); each && switch_empties(step);
         each = LIST_NEXT(each, siblings)) {
        each->outdated = true;
        if (each->running)
            empty(each);
    }
    worker_schedule(worker, &switcher->task, 0);
}

void switcher_admit(struct switcher *switcher, struct serve_block_set *set)
{
    if (set->outdated || switch_empties(switcher->step))
        empty(set);
    if (set->relay || switcher->step == SWITCH_DONE)
        return;
    set->relay = &relay;
    set->pins++;
}

bool switcher_settle(struct serve_block_set *set)
{
    bool settled = true;

    for (struct connection *each = TAILQ_FIRST(&set->connections); each && set->relay == &relay;
         each = TAILQ_NEXT(each, siblings)) {
        switch_plan_give_up(each, false);
        settled &= !each->switch_plan;
    }
    return settled;
}
