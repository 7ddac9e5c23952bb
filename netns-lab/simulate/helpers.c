#include "netns-lab/simulate/helpers.h"

#include <assert.h>
#include <stdlib.h>

#include "netns-lab/workload/random.h"

#define HELPER_KEYS 4096
#define HOT_READS 4
#define HOT_WINDOW_MS 1000
#define MESSAGE_BYTES 16 /* that the link adds to a request or a key */

struct helper_key {
    uint32_t key;
    uint32_t reads; /* since `window_ms` */
    int64_t window_ms;
    bool held, read_since_write;
};

struct helper {
    uint32_t node;
    struct helper_key keys[HELPER_KEYS]; /* each key has one place, by its hash */
};

struct watched_set {
    struct policy_hosts hosts;
    unsigned polls_left;
    uint32_t helper_count;
    struct helper *helpers[POLICY_HELPERS_MAX];
};

int helper_model_init(struct helper_model *model, uint32_t block_sets, struct node_work work,
                      struct error *error)
{
    *model = (struct helper_model){.by_index = calloc(block_sets, sizeof(struct watched_set *)),
                                   .work = work};
    return model->by_index ? 0 : error_errno(error, "model %u block sets", block_sets);
}

static void forget(struct helper_model *model, uint32_t position)
{
    struct watched_set *set = model->by_index[model->watched[position]->index];

    model->by_index[set->hosts.index] = NULL;
    model->watched[position] = model->watched[--model->watched_count];
    for (uint32_t k = 0; k < set->helper_count; k++)
        free(set->helpers[k]);
    free(set);
}

void helper_model_free(struct helper_model *model)
{
    while (model->watched_count)
        forget(model, 0);
    free(model->by_index);
}

/* One exchange between a helper and the owner. */
static void use_link(struct helper_model *model, struct watched_set *set, uint32_t owner,
                     const struct helper *helper, uint32_t bytes)
{
    model->work.requests[owner] += model->work.pass_cost;
    model->work.requests[helper->node] += model->work.pass_cost;
    model->work.traffic[owner] += MESSAGE_BYTES + bytes;
    model->work.traffic[helper->node] += MESSAGE_BYTES + bytes;
    set->hosts.link_traffic += MESSAGE_BYTES + bytes;
}

static void update(struct helper_model *model, struct watched_set *set, uint32_t owner,
                   const struct helper *helper, uint32_t bytes)
{
    use_link(model, set, owner, helper, bytes);
    set->hosts.updates++;
}

/* The key's place, whichever key is in it. A key that has gone cold is no longer held. */
static struct helper_key *place_of(struct helper *helper, const struct simulated_request *request)
{
    struct helper_key *place = &helper->keys[random_mix(request->key) % HELPER_KEYS];

    if (request->now_ms - place->window_ms >= HOT_WINDOW_MS) {
        place->held &= place->reads >= HOT_READS &&
                       request->now_ms - place->window_ms < 2 * (int64_t)HOT_WINDOW_MS;
        place->window_ms = request->now_ms;
        place->reads = 0;
    }
    return place;
}

/* Returns whether the helper answers the read itself. */
static bool read_at(struct helper_model *model, struct watched_set *set, uint32_t owner,
                    struct helper *helper, const struct simulated_request *request)
{
    struct helper_key *place = place_of(helper, request);
    bool answered = place->held && place->key == request->key;

    if (place->key != request->key) {
        if (place->held)
            return false;
        *place = (struct helper_key){.key = request->key, .window_ms = request->now_ms};
    }
    place->read_since_write = true;
    if (++place->reads >= HOT_READS && !place->held) {
        place->held = true;
        update(model, set, owner, helper, request->traffic);
    }
    return answered;
}

static void invalidate(struct helper_model *model, struct watched_set *set, uint32_t owner,
                       const struct simulated_request *request)
{
    for (uint32_t k = 0; k < set->helper_count; k++) {
        struct helper_key *place = place_of(set->helpers[k], request);

        if (!place->held || place->key != request->key)
            continue;
        update(model, set, owner, set->helpers[k], (uint32_t)request->trace->key.length);
        if (place->read_since_write)
            update(model, set, owner, set->helpers[k], request->traffic);
        place->held = place->read_since_write;
        place->read_since_write = false;
    }
}

static struct helper *find_helper(const struct watched_set *set, uint32_t node)
{
    for (uint32_t k = 0; k < set->helper_count; k++)
        if (set->helpers[k]->node == node)
            return set->helpers[k];
    return NULL;
}

void helper_model_serve(struct helper_model *model, uint32_t index, uint32_t owner,
                        const struct simulated_request *request, bool changes)
{
    struct watched_set *set = model->by_index[index];
    struct policy_host *host = set ? policy_hosts_add(&set->hosts, request->host) : NULL;
    struct helper *helper = host ? find_helper(set, host->helper) : NULL;

    model->work.requests[helper ? helper->node : owner]++;
    model->work.traffic[helper ? helper->node : owner] += request->traffic;
    if (host) {
        host->requests++;
        host->traffic += request->traffic;
    }
    if (helper && (request->trace->operation != TRACE_GET ||
                   !read_at(model, set, owner, helper, request) || changes)) {
        use_link(model, set, owner, helper, request->traffic);
        set->hosts.passed++;
        model->passed++;
    }
    if (set && changes)
        invalidate(model, set, owner, request);
}

/* Ends the helpers that have no hosts left, and starts those that have their first. */
static int match_helpers(struct watched_set *set, struct error *error)
{
    uint32_t nodes[POLICY_HELPERS_MAX];
    uint32_t count = policy_hosts_list_helpers(&set->hosts, nodes, POLICY_HELPERS_MAX);

    for (uint32_t k = set->helper_count; k-- > 0;) {
        uint32_t at = 0;

        while (at < count && nodes[at] != set->helpers[k]->node)
            at++;
        if (at == count) {
            free(set->helpers[k]);
            set->helpers[k] = set->helpers[--set->helper_count];
        }
    }
    for (uint32_t at = 0; at < count; at++) {
        if (find_helper(set, nodes[at]))
            continue;
        if (!(set->helpers[set->helper_count] = calloc(1, sizeof(struct helper))))
            return error_errno(error, "model a helper");
        set->helpers[set->helper_count++]->node = nodes[at];
    }
    return 0;
}

static int watch(struct helper_model *model, uint32_t index, struct error *error)
{
    struct watched_set **set = &model->by_index[index];

    if (!*set && model->watched_count < POLICY_WATCHED_MAX) {
        if (!(*set = calloc(1, sizeof **set)))
            return error_errno(error, "model client hosts");
        (*set)->hosts.index = index;
        model->watched[model->watched_count++] = &(*set)->hosts;
    }
    if (*set)
        (*set)->polls_left = POLICY_WATCH_POLLS;
    return 0;
}

int helper_model_follow(struct helper_model *model, const struct policy_plan *plan,
                        struct error *error)
{
    for (size_t i = 0; i < plan->steer_count; i++) {
        assert(model->by_index[plan->steers[i].index]);
        policy_steer_apply(&plan->steers[i], &model->by_index[plan->steers[i].index]->hosts);
    }
    for (size_t i = 0; i < plan->watch_count; i++)
        if (watch(model, plan->watch[i], error) < 0)
            return -1;
    for (uint32_t k = model->watched_count; k-- > 0;) {
        struct watched_set *set = model->by_index[model->watched[k]->index];

        if (match_helpers(set, error) < 0)
            return -1;
        policy_hosts_begin_interval(&set->hosts);
        set->hosts.counted = true;
        if (set->helper_count)
            set->polls_left = POLICY_WATCH_POLLS;
        else if (set->polls_left-- == 0)
            forget(model, k);
    }
    return 0;
}

uint32_t helper_model_count(const struct helper_model *model)
{
    uint32_t count = 0;

    for (uint32_t k = 0; k < model->watched_count; k++)
        count += model->by_index[model->watched[k]->index]->helper_count;
    return count;
}
