#include "cacheagent/engine/builtin/serve/spreader.h"

#include <stdlib.h>

#include "common/log.h"

#define STEP_MS 1
/* Shifts take at most one part in this many of the time. */
#define REST_FACTOR 10
/* During a shift the block set is in memory twice. The shift may begin only if that evicts no more
 * than one part in this many of the node's memory. */
#define EVICTED_DIVISOR 8

_Static_assert(WORKERS_MAX <= SPREAD_WORKERS_MAX, "the rule has room for every worker");

struct spread_candidates {
    size_t count;
    struct spread_set *sets;
    struct serve_block_set **block_sets;
};

static bool may_shift(const struct serve_block_set *set)
{
    const struct workers *workers = set->worker->workers;
    uint64_t limit = workers->node.memory_limit;

    return set->running && set->follower_count == 0 && !set->pins &&
           memory_used(workers->memory) + serve_counter(set, COUNTER_BYTES) <=
               limit + limit / EVICTED_DIVISOR;
}

/* Takes no lock: only the control thread changes the lists. Empty if out of memory. */
static struct spread_candidates candidates_list(const struct workers *workers)
{
    size_t room = workers->set_count + 1;
    struct spread_candidates candidates = {.sets = malloc(room * sizeof(struct spread_set)),
                                           .block_sets =
                                               malloc(room * sizeof(struct serve_block_set *))};

    for (uint32_t i = 0; i < workers->count && candidates.sets && candidates.block_sets; i++) {
        for (struct serve_block_set *each = LIST_FIRST(&workers->each[i]->sets); each;
             each = LIST_NEXT(each, siblings)) {
            candidates.block_sets[candidates.count] = each;
            candidates.sets[candidates.count++] = (struct spread_set){
                each->load, serve_counter(each, COUNTER_BYTES), i, !may_shift(each)};
        }
    }
    return candidates;
}

static void candidates_free(struct spread_candidates *candidates)
{
    free(candidates->sets);
    free(candidates->block_sets);
}

struct worker *spreader_choose(struct workers *workers)
{
    struct spread_worker weights[WORKERS_MAX];

    for (size_t i = 0; i < workers->count; i++)
        weights[i] = workers->each[i]->weight;
    return workers->each[spread_choose(weights, workers->count)];
}

static void weigh(struct spread_candidates *candidates, int64_t ms)
{
    for (size_t i = 0; i < candidates->count; i++) {
        struct serve_block_set *set = candidates->block_sets[i];
        uint64_t requests = serve_counter(set, COUNTER_REQUESTS);

        if (!set->running)
            continue;

        double load = spread_smooth(set->load, requests - set->requests_weighed, ms);

        set->worker->weight.load += load - set->load;
        set->load = load;
        set->requests_weighed = requests;
        candidates->sets[i].load = set->load;
    }
}

static void review(struct spreader *spreader, struct workers *workers, int64_t now_ms)
{
    struct spread_candidates candidates = candidates_list(workers);
    struct spread_shift shift;

    weigh(&candidates, spreader->weighed_ms ? now_ms - spreader->weighed_ms : 0);
    spreader->weighed_ms = now_ms;
    if (!spreader->shift.set && now_ms >= spreader->rests_until_ms &&
        spread_find_shift(candidates.sets, candidates.count, workers->count, &shift)) {
        spreader->shift_began_ms = now_ms;
        shift_begin(&spreader->shift, candidates.block_sets[shift.set], workers->each[shift.to]);
    }
    candidates_free(&candidates);
}

static void continue_shift(struct spreader *spreader, int64_t now_ms)
{
    struct serve_block_set *set = spreader->shift.set;
    unsigned from = set->worker->number, to = spreader->shift.to->number;
    struct error error;
    int result = shift_step(&spreader->shift, &error);

    spreader->rests_until_ms = now_ms + (now_ms - spreader->shift_began_ms) * (REST_FACTOR - 1);
    if (result < 0)
        log_warning("shift %s to thread %u: %s", endpoint_text(set->at).text, to, error.text);
    else if (result > 0)
        log_info("shifted %s, with %.0f requests a second, from thread %u to thread %u",
                 endpoint_text(set->at).text, set->load, from, to);
}

int64_t spreader_tend(struct spreader *spreader, struct workers *workers, int64_t now_ms)
{
    if (workers->count == 1)
        return now_ms + SPREADER_WEIGH_MS;
    if (spreader->shift.set)
        continue_shift(spreader, now_ms);
    if (now_ms >= spreader->weighed_ms + SPREADER_WEIGH_MS)
        review(spreader, workers, now_ms);
    return spreader->shift.set ? now_ms + STEP_MS : spreader->weighed_ms + SPREADER_WEIGH_MS;
}
