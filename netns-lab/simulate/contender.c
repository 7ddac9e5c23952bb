#include "netns-lab/simulate/contender.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"

/* The time that a move takes apart from copying the items. */
#define MOVE_SETUP_MS 10

static const struct {
    const char *name;
    enum policy_kind policy;
} kinds[] = {
    [CONTENDER_KETAMA] = {"ketama", POLICY_OFF},
    [CONTENDER_STATIC] = {"static", POLICY_OFF},
    [CONTENDER_PAPER] = {"paper", POLICY_PAPER},
    [CONTENDER_BALANCED] = {"balanced", POLICY_BALANCED},
};

static int place_pool(struct simulated_contender *contender, struct error *error)
{
    uint32_t count = contender->cluster.block_set_count;
    uint32_t *indexes = calloc(2 * (size_t)count, sizeof(*indexes));

    if (!indexes)
        return error_errno(error, "place the pool");
    uint32_t *nodes = indexes + count;
    int result = 0;

    for (uint32_t i = 0; i < count; i++) {
        indexes[i] = nodes[i] = i;
        contender->sets[i].node = POLICY_NO_NODE;
    }
    if (contender->kind != CONTENDER_KETAMA)
        result = policy_place(contender->policy, &contender->cluster, indexes, count, nodes, error);
    for (uint32_t i = 0; i < count; i++)
        contender->sets[i].node = nodes[i];
    free(indexes);
    return result;
}

static void describe_nodes(struct simulated_contender *contender,
                           const struct simulate_settings *settings)
{
    for (uint32_t n = 0; n < settings->nodes; n++) {
        snprintf(contender->names[n], sizeof(contender->names[n]), "node%u", n + 1);
        contender->nodes[n] = (struct policy_node){
            .name = contender->names[n],
            .capacity = settings->capacities[n],
            .memory = settings->memories[n],
            .interval_ms = SIMULATE_POLL_MS,
            .may_receive = true,
            .moves_visible = settings->visible_moves,
            .helps = !settings->visible_moves,
        };
    }
}

int contender_init(struct simulated_contender *contender, enum contender_kind kind,
                   const struct simulate_settings *settings, struct error *error)
{
    uint32_t count = kind == CONTENDER_KETAMA ? settings->nodes : settings->addresses;
    struct policy_settings policy = settings->policy;

    contender->kind = kind;
    contender->settings = settings;
    contender->score.name = kinds[kind].name;
    contender->next_arrival_ms = INT64_MAX;
    contender->sets = calloc(count, sizeof(*contender->sets));
    contender->arrivals_ms = calloc(count, sizeof(*contender->arrivals_ms));
    if (!contender->sets || !contender->arrivals_ms)
        return error_errno(error, "model %u block sets", count);
    describe_nodes(contender, settings);
    contender->cluster = (struct policy_cluster){
        0, contender->nodes, settings->nodes, contender->sets, count, contender->helpers.watched,
        0};
    policy.kind = kinds[kind].policy;
    contender->policy = policy_new(&policy, count, error);
    if (!contender->policy || place_pool(contender, error) < 0 ||
        helper_model_init(&contender->helpers, count,
                          (struct node_work){contender->loads, contender->traffic,
                                             policy.balanced.pass_cost,
                                             policy.balanced.update_cost},
                          error) < 0)
        return -1;
    return caches_init(&contender->caches, contender->nodes, settings->nodes, contender->sets,
                       error);
}

void contender_free(struct simulated_contender *contender)
{
    caches_free(&contender->caches);
    helper_model_free(&contender->helpers);
    policy_free(contender->policy);
    policy_plan_free(&contender->plan);
    score_free(&contender->score);
    free(contender->sets);
    free(contender->arrivals_ms);
}

static void end_moves(struct simulated_contender *contender, int64_t now_ms)
{
    contender->next_arrival_ms = INT64_MAX;
    for (uint32_t i = 0; i < contender->cluster.block_set_count; i++) {
        struct policy_block_set *set = &contender->sets[i];

        if (set->moving && contender->arrivals_ms[i] <= now_ms) {
            contender->nodes[set->node].moves--;
            contender->nodes[set->target].moves--;
            contender->score.bytes_moved += set->bytes;
            set->moving = false;
            caches_move(&contender->caches, i, set->target);
        } else if (set->moving && contender->arrivals_ms[i] < contender->next_arrival_ms) {
            contender->next_arrival_ms = contender->arrivals_ms[i];
        }
    }
}

int contender_request(struct simulated_contender *contender, const struct known_key *key,
                      const struct simulated_request *request, struct error *error)
{
    uint32_t index = contender->kind == CONTENDER_KETAMA ? key->ring_node : key->block_set;
    struct policy_block_set *set = &contender->sets[index];
    uint64_t hits = set->hits, items = set->items;

    if (request->now_ms >= contender->next_arrival_ms)
        end_moves(contender, request->now_ms);
    if (caches_request(&contender->caches, key->id, index, request->trace, error) < 0)
        return -1;
    set->traffic += request->traffic;
    helper_model_serve(&contender->helpers, index, set->node, request,
                       request->trace->operation == TRACE_DELETE ? set->items < items
                                                                 : set->hits == hits);
    return 0;
}

static void begin_move(struct simulated_contender *contender, const struct policy_move *move,
                       int64_t now_ms)
{
    struct policy_block_set *set = &contender->sets[move->index];
    int64_t arrival_ms =
        now_ms + MOVE_SETUP_MS + (int64_t)(set->bytes * 1000 / contender->settings->move_rate);

    set->moving = true;
    set->target = move->to;
    contender->nodes[move->from].moves++;
    contender->nodes[move->to].moves++;
    contender->arrivals_ms[move->index] = arrival_ms;
    if (arrival_ms < contender->next_arrival_ms)
        contender->next_arrival_ms = arrival_ms;
    if (contender->settings->log)
        fprintf(stderr, "%4.0f s  %s: block set %u from %s to %s: %s\n", (double)now_ms / 1e3,
                contender->score.name, move->index, contender->names[move->from],
                contender->names[move->to], move->reason);
}

static void log_steer(const struct simulated_contender *contender, const struct policy_steer *order,
                      int64_t now_ms)
{
    fprintf(stderr, "%4.0f s  %s: ", (double)now_ms / 1e3, contender->score.name);
    if (order->host_count)
        fprintf(stderr, "%u hosts", order->host_count);
    else
        fprintf(stderr, "%s's hosts", contender->names[order->from]);
    fprintf(stderr, " of block set %u to %s: %s\n", order->index, contender->names[order->to],
            order->reason);
}

static int plan_moves(struct simulated_contender *contender, int64_t now_ms, struct error *error)
{
    int64_t begun_us = clock_read_us(CLOCK_THREAD_CPUTIME_ID);

    contender->cluster.now_ms = now_ms;
    contender->cluster.watched_count = contender->helpers.watched_count;
    policy_observe(contender->policy, &contender->cluster);
    if (policy_decide(contender->policy, &contender->cluster, &contender->plan, error) < 0)
        return -1;
    contender->score.slowest_plan_ms =
        fmax(contender->score.slowest_plan_ms,
             (double)(clock_read_us(CLOCK_THREAD_CPUTIME_ID) - begun_us) / 1e3);
    for (size_t i = 0; i < contender->plan.move_count; i++)
        begin_move(contender, &contender->plan.moves[i], now_ms);
    for (size_t i = 0; contender->settings->log && i < contender->plan.steer_count; i++)
        log_steer(contender, &contender->plan.steers[i], now_ms);
    return helper_model_follow(&contender->helpers, &contender->plan, error);
}

/* Adds the block sets' counts to the interval, and zeroes them. */
static void take_counts(struct simulated_contender *contender, struct score_interval *interval)
{
    bool settled = contender->score.count >= contender->settings->settle_s;

    for (uint32_t i = 0; i < contender->cluster.block_set_count; i++) {
        struct policy_block_set *set = &contender->sets[i];

        interval->requests += set->requests;
        interval->hits += set->hits;
        interval->misses += set->misses;
        contender->client_traffic += settled ? (double)set->traffic : 0;
        set->requests = set->hits = set->misses = set->evictions = set->ghost_hits = 0;
        set->traffic = 0;
    }
    interval->passed = contender->helpers.passed;
    contender->helpers.passed = 0;
}

int contender_poll(struct simulated_contender *contender, int64_t now_ms, bool last,
                   struct error *error)
{
    const struct simulate_settings *settings = contender->settings;
    struct score *score = &contender->score;
    struct score_interval interval = {0};

    if (!last && plan_moves(contender, now_ms, error) < 0)
        return -1;
    interval.moves = last ? 0 : contender->plan.move_count;
    interval.steers = last ? 0 : contender->plan.steer_count;
    interval.helpers = helper_model_count(&contender->helpers);
    take_counts(contender, &interval);
    interval.busiest = score_busiest(settings, contender->loads, (double)interval.requests);
    score_end_loads(score, settings, contender->loads, contender->settled_loads, settings->nodes);
    score_end_loads(score, settings, contender->traffic, contender->settled_traffic,
                    settings->nodes);
    if (score_add(score, interval, error) < 0)
        return -1;
    if (last) {
        score->settled = score_busiest(settings, contender->settled_loads,
                                       (double)score_total(score, settings->settle_s).requests);
        score->settled_traffic =
            score_busiest(settings, contender->settled_traffic, contender->client_traffic);
    }
    return 0;
}
