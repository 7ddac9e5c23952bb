#include "netns-lab/simulate/helpers.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/rules/helper_copy.h"
#include "netns-lab/workload/random.h"

#define HELPER_KEYS 4096
#define MESSAGE_BYTES 16 /* that the link adds to a request or a key */

struct helper_key {
    uint32_t key;
    uint32_t reads, unreported; /* since the last review, and the last report */
    bool held;
    struct helper_copy copy;
    struct lent_key lent; /* the owner's record of it */
};

struct helper {
    uint32_t node;
    uint64_t tickets;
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

/* One helper's link to the owner. */
struct modelled_link {
    struct node_work *work;
    struct policy_hosts *counts;
    uint32_t owner;
    struct helper *helper;
};

static void add_bytes(const struct modelled_link *link, uint32_t bytes)
{
    link->work->traffic[link->owner] += MESSAGE_BYTES + bytes;
    link->work->traffic[link->helper->node] += MESSAGE_BYTES + bytes;
    link->counts->link_traffic += MESSAGE_BYTES + bytes;
}

static void use_link(const struct modelled_link *link, struct link_cost cost, uint32_t bytes)
{
    link->work->requests[link->owner] += cost.owner;
    link->work->requests[link->helper->node] += cost.helper;
    add_bytes(link, bytes);
}

/* A fetch or an invalidation, and the value if that is due. */
static void update(const struct modelled_link *link, struct helper_key *place,
                   const struct simulated_request *request)
{
    const struct trace_request *trace = request->trace;

    use_link(link, link->work->update_cost, (uint32_t)trace->key.length);
    link->counts->updates++;
    if (place->lent.state != LENT_DUE)
        return;
    lent_key_send(&place->lent, 0);
    add_bytes(link, request->traffic);
    helper_copy_fill(&place->copy, place->lent.ticket, 0, true,
                     trace->operation == TRACE_DELETE ? 0 : trace->value_size);
}

/* The key's place, whichever key is in it. */
static struct helper_key *place_of(struct helper *helper, const struct simulated_request *request)
{
    return &helper->keys[random_mix(request->key) % HELPER_KEYS];
}

/* Returns whether the helper answers the read itself. */
static bool read_at(const struct modelled_link *link, const struct simulated_request *request)
{
    struct helper_key *place = place_of(link->helper, request);

    if (place->key != request->key) {
        if (place->held)
            return false;
        *place = (struct helper_key){.key = request->key};
    }
    place->held |= ++place->reads >= COPIES_READS_MIN;
    if (!place->held)
        return false;

    enum copy_verdict verdict = helper_copy_read(&place->copy, true, 0, &link->helper->tickets);

    if (verdict == COPY_PASS_ON)
        return false;
    if (verdict == COPY_FETCH) {
        lent_key_fetch(&place->lent, place->copy.ticket);
        update(link, place, request);
    }
    assert(place->copy.state == COPY_VALID);
    place->unreported++;
    helper_copy_note_read(&place->copy);
    return true;
}

static void invalidate(const struct modelled_link *link, const struct simulated_request *request)
{
    struct helper_key *place = place_of(link->helper, request);

    if (!place->held || place->key != request->key || !lent_key_change(&place->lent))
        return;

    bool kept = helper_copy_change(&place->copy, place->lent.state == LENT_DUE);

    update(link, place, request);
    if (!kept) {
        place->lent = (struct lent_key){0};
        place->unreported = 0;
    }
}

static void report_reads(struct helper *helper, bool reviews)
{
    for (struct helper_key *place = helper->keys; place < helper->keys + HELPER_KEYS; place++) {
        if (place->unreported)
            lent_key_note_reads(&place->lent, place->unreported);
        place->unreported = 0;
        if (reviews && place->reads < COPIES_READS_MIN / 2)
            *place = (struct helper_key){0};
        if (reviews)
            place->reads = 0;
    }
}

static void report_if_due(struct helper_model *model, int64_t now_ms)
{
    for (; model->report_ms <= now_ms; model->report_ms += COPIES_REPORT_MS) {
        for (uint32_t at = 0; at < model->watched_count; at++) {
            struct watched_set *set = model->by_index[model->watched[at]->index];

            for (uint32_t k = 0; k < set->helper_count; k++)
                report_reads(set->helpers[k], model->report_ms % 1000 == 0);
        }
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
    if (!set)
        return;

    struct modelled_link link = {&model->work, &set->hosts, owner, helper};

    report_if_due(model, request->now_ms);
    if (helper && (request->trace->operation != TRACE_GET || changes || !read_at(&link, request))) {
        use_link(&link, model->work.pass_cost, request->traffic);
        set->hosts.passed++;
        model->passed++;
    }
    for (uint32_t k = 0; changes && k < set->helper_count; k++) {
        link.helper = set->helpers[k];
        invalidate(&link, request);
    }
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
