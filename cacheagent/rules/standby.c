#include "cacheagent/rules/standby.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Numbers begin afresh with a cluster that has lost all memory, which also takes a new seed. */
static uint64_t recorded_for(const struct owner *owner, const struct owner_block_set *set)
{
    return set->revoked_seed == owner->lease.view.seed ? set->revoked : 0;
}

static void record(const struct owner *owner, struct owner_block_set *set, uint64_t number)
{
    if (number <= recorded_for(owner, set))
        return;
    set->revoked = number;
    set->revoked_seed = owner->lease.view.seed;
}

static bool is_peer_live(const struct owner *owner, const struct standby_identity *order)
{
    return lease_answer(&owner->lease, order->peer, order->peer_incarnation).vouched;
}

static bool is_armed(const struct standby_source *source)
{
    return source->armed.count && witnesses_are_same(&source->armed, &source->offered);
}

/* The copy is of no use to a node that no longer has the block set, which holds no replies. */
static bool is_orphaned(const struct owner_block_set *set)
{
    return set->state == BLOCK_SET_NONE || set->epoch != set->standby->id.epoch;
}

/* The lease shows that the records were made before any witness was asked for its word, as that
 * happens only after this node's fence is complete. */
static bool is_revoked(const struct owner *owner, const struct standby_source *source,
                       int64_t now_ms)
{
    const struct lease *lease = &owner->lease;

    if (!source->offered.count)
        return true;
    if (!lease_holds(lease, now_ms) || lease->suspended)
        return false;
    return source->discarded ||
           (witnesses_bar_promotion(&source->armed, lease, &owner->controller) &&
            witnesses_bar_promotion(&source->offered, lease, &owner->controller));
}

/* One list at a time is on its way, so that the standby has either the old or the new one. */
static void follow_members(const struct owner *owner, struct standby_source *source)
{
    struct witnesses present;

    if (!witnesses_are_same(&source->armed, &source->offered))
        return;
    witnesses_choose(&present, &owner->lease, &owner->controller);
    if (witnesses_are_same(&present, &source->armed))
        return;
    source->offered = present;
    source->serial++;
}

static enum standby_action release(struct owner *owner, struct owner_block_set *set)
{
    free(set->standby);
    set->standby = NULL;
    set->standby_incarnation = 0;
    owner->claims_version++;
    return STANDBY_DO_RELEASE;
}

static enum standby_action review_source(struct owner *owner, struct owner_block_set *set,
                                         int64_t now_ms)
{
    struct standby_source *source = set->standby;

    if (is_orphaned(set))
        return release(owner, set);
    if (set->cut_waits || !is_peer_live(owner, &source->id))
        standby_end(owner, set);
    if (source->state == STANDBY_WHOLE)
        follow_members(owner, source);
    if (source->state == STANDBY_ENDING && is_revoked(owner, source, now_ms))
        return release(owner, set);
    return STANDBY_DO_NOTHING;
}

/* A node that has begun to serve the block set has used its copy up, or made it out of date. */
static bool is_worth_keeping(const struct owner *owner, const struct owner_block_set *set)
{
    return set->copy->incarnation == owner->lease.incarnation &&
           set->copy->id.number > recorded_for(owner, set) && set->state != BLOCK_SET_SERVING &&
           (set->copy->witnesses.count || is_peer_live(owner, &set->copy->id));
}

enum standby_action standby_review(struct owner *owner, struct owner_block_set *set, int64_t now_ms)
{
    if (set->copy && !is_worth_keeping(owner, set)) {
        free(set->copy);
        set->copy = NULL;
        owner->copies--;
        owner->claims_version++;
        return STANDBY_DO_DISCARD;
    }
    return set->standby ? review_source(owner, set, now_ms) : STANDBY_DO_NOTHING;
}

void standby_note_greeting(struct owner *owner, uint64_t run)
{
    owner->controller.greeted = run;
    if (run)
        return;
    owner->controller.unaware_term = owner->term;
    for (size_t i = 0; i < owner->count; i++) {
        standby_end(owner, owner->sets[i]);
        standby_lose_link(owner, owner->sets[i], true);
    }
}

bool standby_note_grant(struct owner *owner)
{
    bool first = owner->controller.granted != owner->controller.greeted;

    owner->controller.granted = owner->controller.greeted;
    return first;
}

void standby_note_hang_up(struct owner *owner)
{
    owner->controller.greeted = 0;
}

static int check_peer(const struct owner *owner, const struct standby_identity *order,
                      struct error *error)
{
    if (strcmp(order->peer, owner->lease.name) == 0)
        return error_set(error, "%s cannot be its own standby", order->peer);
    if (!is_peer_live(owner, order))
        return error_set(error, "%s does not know %s as a live member", owner->lease.name,
                         order->peer);
    return 0;
}

struct owner_block_set *standby_begin(struct owner *owner, const struct standby_identity *order,
                                      int64_t now_ms, struct error *error)
{
    struct owner_block_set *set = owner_find(owner, order->index);

    if (!set || set->state != BLOCK_SET_SERVING || set->epoch != order->epoch) {
        error_format(error, "%s does not have the block set at rest, at epoch %" PRIu64,
                     owner->lease.name, order->epoch);
    } else if (set->standby) {
        error_format(error, "the block set has a standby already");
    } else if (!lease_holds(&owner->lease, now_ms)) {
        error_format(error, "%s has no lease", owner->lease.name);
    } else if (check_peer(owner, order, error) == 0) {
        if (!(set->standby = calloc(1, sizeof *set->standby))) {
            error_format(error, "out of memory");
            return NULL;
        }
        set->standby->id = *order;
        set->standby_incarnation = order->peer_incarnation;
        owner->claims_version++;
        return set;
    }
    return NULL;
}

void standby_note_whole(struct owner_block_set *set)
{
    if (set->standby && set->standby->state == STANDBY_FILLING)
        set->standby->state = STANDBY_WHOLE;
}

void standby_end(struct owner *owner, struct owner_block_set *set)
{
    if (!set->standby || set->standby->state == STANDBY_ENDING)
        return;
    set->standby->state = STANDBY_ENDING;
    owner->claims_version++;
}

bool standby_wants_arming(const struct owner_block_set *set)
{
    return set->standby && set->standby->state == STANDBY_WHOLE && set->standby->offered.count &&
           !is_armed(set->standby);
}

void standby_hear_armed(struct owner *owner, struct owner_block_set *set, uint64_t number,
                        uint64_t serial)
{
    struct standby_source *source = set->standby;

    if (!source || source->id.number != number || source->serial != serial)
        return;
    owner->claims_version += !source->armed.count;
    source->armed = source->offered;
}

bool standby_wants_record(const struct owner *owner, const struct owner_block_set *set,
                          const char *name)
{
    const struct standby_source *source = set->standby;
    uint64_t run = owner->controller.greeted;

    return source && source->state == STANDBY_ENDING && !source->discarded && (*name || run) &&
           (strcmp(name, source->id.peer) == 0 || witnesses_await(&source->armed, name, run) ||
            witnesses_await(&source->offered, name, run));
}

void standby_hear_recorded(struct owner_block_set *set, uint64_t number, const char *name,
                           uint64_t run)
{
    struct standby_source *source = set->standby;

    if (!source || source->id.number != number)
        return;
    assert(source->state == STANDBY_ENDING);
    source->discarded |= strcmp(name, source->id.peer) == 0;
    witnesses_note_record(&source->armed, name, run);
    witnesses_note_record(&source->offered, name, run);
}

const char *standby_claim_state(const struct standby_source *source)
{
    if (source->state == STANDBY_ENDING)
        return "ending";
    return source->armed.count ? "ready" : "filling";
}

/* An owner begins a copy only after the one before can no longer be promoted. */
void standby_make_way(struct owner *owner, const struct standby_identity *offer)
{
    struct owner_block_set *set = owner_find(owner, offer->index);

    if (set && set->copy && set->copy->id.number < offer->number && is_peer_live(owner, offer))
        record(owner, set, set->copy->id.number);
}

struct owner_block_set *standby_accept(struct owner *owner, const struct standby_identity *offer,
                                       uint64_t incarnation, struct error *error)
{
    const char *self = owner->lease.name;
    struct owner_block_set *set;

    if (owner_check_incarnation(owner, incarnation, error) < 0 ||
        check_peer(owner, offer, error) < 0 || !(set = owner_add(owner, offer->index, error)))
        return NULL;
    if (set->state != BLOCK_SET_NONE) {
        error_format(error, "%s has the block set itself (%s)", self, owner_claim_state(set));
    } else if (set->copy || offer->number <= recorded_for(owner, set)) {
        error_format(error, "copy %" PRIu64 " is out of date", offer->number);
    } else if (owner->copies >= OWNER_BLOCK_SETS_MAX) {
        error_format(error, "%s holds %d copies, which is the limit", self, OWNER_BLOCK_SETS_MAX);
    } else if (!(set->copy = calloc(1, sizeof *set->copy))) {
        error_format(error, "out of memory");
    } else {
        set->copy->id = *offer;
        set->copy->incarnation = incarnation;
        owner->copies++;
        owner->claims_version++;
        return set;
    }
    return NULL;
}

bool standby_arm(struct owner *owner, uint32_t index, uint64_t number, uint64_t serial,
                 const struct witnesses *witnesses)
{
    struct owner_block_set *set = owner_find(owner, index);
    struct standby_copy *copy = set ? set->copy : NULL;

    if (!copy || copy->id.number != number)
        return false;
    /* A list that was delayed on an earlier connection must not replace a later one. */
    if (serial > copy->serial) {
        copy->witnesses = *witnesses;
        copy->serial = serial;
    }
    return true;
}

void standby_lose_link(struct owner *owner, struct owner_block_set *set, bool damaged)
{
    if (set->copy && (damaged || !set->copy->witnesses.count))
        record(owner, set, set->copy->id.number);
}

void standby_judge(struct owner *owner, uint32_t index, const struct standby_testimony *testimony)
{
    const struct owner_block_set *set = owner_find(owner, index);
    struct standby_copy *copy = set ? set->copy : NULL;

    if (copy)
        copy->approved =
            is_worth_keeping(owner, set) && copy->id.number > testimony->revoked &&
            witnesses_allow_promotion(&copy->witnesses, testimony->heard, testimony->heard_count);
}

/* A fenced owner might otherwise get its record after this witness has given its word. An agent
 * that no controller has greeted is not the incarnation that the owner means, which is then gone.
 */
int standby_check_revoker(const struct owner *owner, const char *name, uint64_t incarnation,
                          struct error *error)
{
    if (owner->term && !lease_answer(&owner->lease, name, incarnation).vouched)
        return error_set(error, "%s does not know %s as a live member", owner->lease.name, name);
    return 0;
}

struct owner_block_set *standby_record(struct owner *owner, uint32_t index, uint64_t number,
                                       struct error *error)
{
    struct owner_block_set *set = owner_add(owner, index, error);

    if (set)
        record(owner, set, number);
    return set;
}

uint64_t standby_recorded(const struct owner *owner, uint32_t index)
{
    const struct owner_block_set *set = owner_find(owner, index);

    return set ? recorded_for(owner, set) : 0;
}
