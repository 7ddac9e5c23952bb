/* The node as the owner of block sets that have helpers. */
#include <inttypes.h>
#include <stdlib.h>

#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/feed.h"
#include "cacheagent/cluster/helpers.h"
#include "common/clock.h"
#include "common/log.h"

#define LEASE_RETRY_US 200
#define WAIT_LOGGED_MS 50

static bool must_empty(void *data)
{
    const struct node_block_set *set = data;

    return set->source || set->node->shutdown;
}

static void on_steered(bool lost, void *data)
{
    struct node *node = ((struct node_block_set *)data)->node;

    node->helpers->version++;
    feed_notice_change(node->feed);
    if (lost)
        control_request_poll(node->control);
}

bool helped_is_unheeding(const struct helpers *helpers, uint32_t host)
{
    for (size_t i = 0; i < UNHEEDING_MAX; i++)
        if (helpers->unheeding[i].host == host && helpers->unheeding[i].until_ms > clock_now_ms())
            return true;
    return false;
}

static void on_unheeding(uint32_t host, void *data)
{
    const struct node_block_set *set = data;
    struct helpers *helpers = set->node->helpers;
    struct unheeding_host *oldest = helpers->unheeding;

    if (helped_is_unheeding(helpers, host))
        return;
    for (size_t i = 0; i < UNHEEDING_MAX; i++)
        if (helpers->unheeding[i].until_ms < oldest->until_ms)
            oldest = &helpers->unheeding[i];
    *oldest = (struct unheeding_host){host, clock_now_ms() + UNHEEDING_MS};
    log_warning(
        "the client host %s goes on sending here for %s, so it is taken back from its helper; %s",
        address_text(host).text, address_text(set->at.address).text,
        set->node->feed ? "check its nal-router" : "it may have a static ARP entry");
}

static bool revoke_leases(struct node_block_set *const *sets, size_t count)
{
    bool done = true;

    for (size_t i = 0; i < count; i++)
        done &= owner_end_revoke_leases(sets[i]->helped);
    return done;
}

/* A block set may start anew as soon as this node has dropped it, and a helper that has not heard
 * of that would answer with what has been overwritten there. The workers run the links meanwhile.
 */
void helped_outwait_leases(struct node_block_set *const *sets, size_t count)
{
    int64_t began_ms = clock_now_ms(), waited_ms = 0;

    for (; !revoke_leases(sets, count); waited_ms = clock_now_ms() - began_ms)
        clock_sleep_us(LEASE_RETRY_US);
    if (waited_ms >= WAIT_LOGGED_MS)
        log_info("waited %" PRId64 " ms for the leases of the helpers of %zu block set%s to end",
                 waited_ms, COUNTED(count));
}

void helped_outwait_all_leases(struct node *node)
{
    struct node_block_set *sets[OWNER_BLOCK_SETS_MAX];
    size_t count = 0;

    for (size_t i = 0; i < node->owner.count && count < COUNT_OF(sets); i++) {
        struct node_block_set *set = node->owner.sets[i]->data;

        if (set && set->helped)
            sets[count++] = set;
    }
    helped_outwait_leases(sets, count);
}

void helped_drop(struct node_block_set *set, const char *cause)
{
    if (!set->helped)
        return;
    helped_outwait_leases(&set, 1);
    owner_end_close(set->helped, cause);
    set->helped = NULL;
    on_steered(false, set);
}

/* A move begins only when no helper has a host or a lease. */
static void on_reviewed(const char *trouble, void *data)
{
    struct node_block_set *set = data;

    if (owner_end_is_empty(set->helped)) {
        helped_drop(set, NULL);
        if (set->source)
            move_source_proceed(set->source);
    } else if (trouble && set->source) {
        node_block_set_handle(set, OWNER_BROKEN, trouble);
    }
}

int helped_steer(struct node_block_set *set, struct steer_request *request,
                 struct steer_waiter waiter, struct error *error)
{
    static const struct owner_end_handlers handlers = {must_empty, on_steered, on_unheeding,
                                                       on_reviewed};
    struct node *node = set->node;
    struct helper_context context =
        helpers_context(node, set->owner_set->index, set->owner_set->epoch, set->engine_set);

    if (*request->to.name &&
        (helpers_check(node, error) < 0 ||
         helper_check_peer(&node->owner.lease, &request->to, clock_now_ms(), error) < 0))
        return -1;
    if (*request->to.name)
        request->move_port.address =
            lease_member(&node->owner.lease, request->to.name)->endpoint.address;
    if (!set->helped && !(set->helped = owner_end_open(&context, &handlers, set, error)))
        return -1;
    return owner_end_steer(set->helped, request, waiter, error);
}

static void add_detours(const struct node_block_set *set, struct feed_detours *detours)
{
    const struct served_clients *table = owner_end_table(set->helped);
    size_t first = detours->count;

    for (const struct served_client *each = table->each; each < table->each + table->count;
         each++) {
        size_t i = first;

        while (i < detours->count && detours->items[i].host != each->client.host)
            i++;
        if (i == detours->count && i < FEED_DETOURS_MAX)
            detours->items[detours->count++] = (struct feed_detour){
                set->owner_set->index, each->client.host,
                owner_end_helper(set->helped, each->helper)->move_port.address};
    }
}

bool helped_list_detours(const struct node *node, struct feed_detours *detours)
{
    for (size_t i = 0; i < node->owner.count; i++) {
        const struct node_block_set *set = node->owner.sets[i]->data;

        if (!set || !set->helped)
            continue;
        if (!detours->items && !(detours->items = calloc(FEED_DETOURS_MAX, sizeof *detours->items)))
            return false;
        add_detours(set, detours);
    }
    return true;
}
