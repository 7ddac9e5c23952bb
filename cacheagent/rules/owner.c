#include "cacheagent/rules/owner.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/span.h"

static const struct transition {
    enum owner_state from;
    enum owner_event event;
    enum owner_state to;
    enum owner_action action;
    bool needs_lease; /* without one, the event counts as OWNER_BROKEN */
} transitions[] = {
    {BLOCK_SET_COPYING, OWNER_COPIED, BLOCK_SET_CUT, OWNER_DO_CUT, true},
    {BLOCK_SET_COPYING, OWNER_BROKEN, BLOCK_SET_SERVING, OWNER_DO_RESUME, false},
    {BLOCK_SET_CUT, OWNER_HEARD_READY, BLOCK_SET_IN_DOUBT, OWNER_DO_COMMIT, true},
    {BLOCK_SET_CUT, OWNER_BROKEN, BLOCK_SET_SERVING, OWNER_DO_RESUME, false},
    {BLOCK_SET_IN_DOUBT, OWNER_HEARD_TAKEN, BLOCK_SET_NONE, OWNER_DO_RELEASE, false},
    {BLOCK_SET_IN_DOUBT, OWNER_HEARD_REFUSED, BLOCK_SET_SERVING, OWNER_DO_RESUME, false},
    {BLOCK_SET_IN_DOUBT, OWNER_HEARD_UNKNOWN, BLOCK_SET_NONE, OWNER_DO_DROP, false},
    {BLOCK_SET_IN_DOUBT, OWNER_BROKEN, BLOCK_SET_IN_DOUBT, OWNER_DO_ASK, false},
    {BLOCK_SET_RECEIVING, OWNER_REBUILT, BLOCK_SET_READY, OWNER_DO_SAY_READY, true},
    {BLOCK_SET_RECEIVING, OWNER_BROKEN, BLOCK_SET_NONE, OWNER_DO_DROP, false},
    {BLOCK_SET_READY, OWNER_HEARD_COMMIT, BLOCK_SET_SERVING, OWNER_DO_TAKE_OVER, true},
    {BLOCK_SET_READY, OWNER_BROKEN, BLOCK_SET_NONE, OWNER_DO_DROP, false},
};

void owner_free(struct owner *owner)
{
    for (size_t i = 0; i < owner->count; i++) {
        free(owner->sets[i]->standby);
        free(owner->sets[i]->copy);
        free(owner->sets[i]);
    }
    free(owner->sets);
    lease_free(&owner->lease);
}

static size_t position_of(const struct owner *owner, uint32_t index)
{
    size_t low = 0, high = owner->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (owner->sets[middle]->index < index)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct owner_block_set *owner_find(const struct owner *owner, uint32_t index)
{
    size_t at = position_of(owner, index);

    return at < owner->count && owner->sets[at]->index == index ? owner->sets[at] : NULL;
}

struct owner_block_set *owner_add(struct owner *owner, uint32_t index, struct error *error)
{
    struct owner_block_set *set = owner_find(owner, index), **sets;
    size_t at = position_of(owner, index);

    if (set)
        return set;
    sets = reallocarray(owner->sets, owner->count + 1, sizeof(struct owner_block_set *));
    if (sets)
        owner->sets = sets;
    if (!sets || !(set = calloc(1, sizeof *set))) {
        error_format(error, "out of memory");
        return NULL;
    }
    memmove(sets + at + 1, sets + at, (owner->count++ - at) * sizeof(struct owner_block_set *));
    set->index = index;
    return sets[at] = set;
}

const char *owner_claim_state(const struct owner_block_set *set)
{
    static const char *const names[] = {
        [BLOCK_SET_SERVING] = "serving",     [BLOCK_SET_COPYING] = "sending",
        [BLOCK_SET_CUT] = "sending",         [BLOCK_SET_IN_DOUBT] = "in_doubt",
        [BLOCK_SET_RECEIVING] = "receiving", [BLOCK_SET_READY] = "receiving",
    };

    return names[set->state];
}

bool owner_in_move(const struct owner_block_set *set)
{
    return set->state != BLOCK_SET_NONE && set->state != BLOCK_SET_SERVING;
}

static bool incoming(const struct owner_block_set *set)
{
    return set->state == BLOCK_SET_RECEIVING || set->state == BLOCK_SET_READY;
}

static void enter(struct owner *owner, struct owner_block_set *set, enum owner_state state)
{
    if (incoming(set) && state == BLOCK_SET_NONE)
        set->declined = set->new_epoch;
    owner->held -= set->state != BLOCK_SET_NONE;
    owner->moves -= owner_in_move(set);
    set->state = state;
    set->cut_waits = false;
    owner->held += set->state != BLOCK_SET_NONE;
    owner->moves += owner_in_move(set);
    assert(owner->moves <= owner->held && owner->moves <= OWNER_MOVES_MAX);
    assert(owner->held <= OWNER_BLOCK_SETS_MAX);
    owner->claims_version++;
}

int owner_check_term(struct owner *owner, uint64_t term, struct error *error)
{
    if (term < owner->term)
        return error_set(error, "term %" PRIu64 " is over; a controller of term %" PRIu64 " leads",
                         term, owner->term);
    owner->term = term;
    return 0;
}

int owner_check_incarnation(const struct owner *owner, uint64_t incarnation, struct error *error)
{
    if (!incarnation || incarnation != owner->lease.incarnation)
        return error_set(error, "%s has restarted or been fenced since", owner->lease.name);
    return 0;
}

static int check_epoch(const struct owner_block_set *set, uint64_t epoch, struct error *error)
{
    if (epoch <= set->floor)
        return error_set(error, "epoch %" PRIu64 " is not above %" PRIu64 ", which was seen before",
                         epoch, set->floor);
    return 0;
}

static int check_room(const struct owner *owner, const struct owner_block_set *set,
                      struct error *error)
{
    if (set->state == BLOCK_SET_NONE && owner->held >= OWNER_BLOCK_SETS_MAX)
        return error_set(error, "%s holds %d block sets, which is the limit", owner->lease.name,
                         OWNER_BLOCK_SETS_MAX);
    return 0;
}

int owner_assign(struct owner *owner, uint64_t incarnation, uint32_t index, uint64_t epoch,
                 struct owner_step *step, struct error *error)
{
    struct owner_block_set *set;

    *step = (struct owner_step){0};
    if (owner_check_incarnation(owner, incarnation, error) < 0 ||
        !(set = owner_add(owner, index, error)))
        return -1;
    if (set->state != BLOCK_SET_NONE && !incoming(set) && set->epoch == epoch)
        return 0;
    if (check_epoch(set, epoch, error) < 0 || check_room(owner, set, error) < 0)
        return -1;
    enter(owner, set, BLOCK_SET_SERVING);
    set->epoch = set->floor = epoch;
    set->incarnation = incarnation;
    *step = (struct owner_step){set, OWNER_DO_START};
    return 0;
}

int owner_drop(struct owner *owner, uint32_t index, uint64_t epoch, struct owner_step *step,
               struct error *error)
{
    struct owner_block_set *set = owner_add(owner, index, error);

    *step = (struct owner_step){.set = set};
    if (!set)
        return -1;
    if (epoch > set->floor)
        set->floor = epoch;
    if (set->epoch <= epoch)
        step->action = owner_handle(owner, set, OWNER_LOST, 0);
    return 0;
}

static bool peer_is_member(const struct owner *owner, const char *name, uint64_t incarnation)
{
    return lease_answer(&owner->lease, name, incarnation).vouched;
}

static struct owner_block_set *begin_move(struct owner *owner, struct owner_block_set *set,
                                          const struct owner_move *move, enum owner_state state,
                                          int64_t now_ms, struct error *error)
{
    const char *self = owner->lease.name;

    if (!lease_holds(&owner->lease, now_ms)) {
        error_format(error, "%s has no lease", self);
    } else if (strcmp(move->peer, self) == 0) {
        error_format(error, "%s cannot be both source and target", self);
    } else if (!peer_is_member(owner, move->peer, move->peer_incarnation)) {
        error_format(error, "%s does not know %s as a live member", self, move->peer);
    } else if (owner->moves >= OWNER_MOVES_MAX) {
        error_format(error, "%s is in %d moves, which is the limit", self, OWNER_MOVES_MAX);
    } else if (check_epoch(set, move->new_epoch, error) == 0) {
        set->epoch = move->epoch;
        set->floor = set->new_epoch = move->new_epoch;
        set->incarnation = owner->lease.incarnation;
        set->peer_incarnation = move->peer_incarnation;
        memcpy(set->peer, move->peer, sizeof set->peer);
        enter(owner, set, state);
        return set;
    }
    return NULL;
}

struct owner_block_set *owner_send(struct owner *owner, const struct owner_move *move,
                                   int64_t now_ms, struct error *error)
{
    struct owner_block_set *set = owner_find(owner, move->index);

    if (set && owner_in_move(set))
        error_format(error, "the block set is in a move already");
    else if (!set || set->state != BLOCK_SET_SERVING || set->epoch != move->epoch)
        error_format(error, "%s does not own the block set at epoch %" PRIu64, owner->lease.name,
                     move->epoch);
    else
        return begin_move(owner, set, move, BLOCK_SET_COPYING, now_ms, error);
    return NULL;
}

struct owner_block_set *owner_receive(struct owner *owner, const struct owner_move *move,
                                      uint64_t incarnation, int64_t now_ms, struct error *error)
{
    struct owner_block_set *set;

    if (owner_check_incarnation(owner, incarnation, error) < 0 ||
        !(set = owner_add(owner, move->index, error)) || check_room(owner, set, error) < 0)
        return NULL;
    if (set->state == BLOCK_SET_NONE)
        return begin_move(owner, set, move, BLOCK_SET_RECEIVING, now_ms, error);
    error_format(error, "%s still has the block set (%s)", owner->lease.name,
                 owner_claim_state(set));
    return NULL;
}

static const struct transition *find_transition(enum owner_state from, enum owner_event event)
{
    for (size_t i = 0; i < COUNT_OF(transitions); i++)
        if (transitions[i].from == from && transitions[i].event == event)
            return &transitions[i];
    return NULL;
}

enum owner_action owner_handle(struct owner *owner, struct owner_block_set *set,
                               enum owner_event event, int64_t now_ms)
{
    const struct transition *step = find_transition(set->state, event);

    if (event == OWNER_LOST && set->state != BLOCK_SET_NONE) {
        enter(owner, set, BLOCK_SET_NONE);
        return OWNER_DO_DROP;
    }
    if (step && step->needs_lease && !lease_holds(&owner->lease, now_ms))
        step = find_transition(set->state, OWNER_BROKEN);
    if (!step)
        return OWNER_DO_NOTHING;
    /* A copy that outlived the move would lack the target's writes, and might be promoted when the
     * target fails. A copy at the target itself ends when that takes over. */
    set->cut_waits = step->action == OWNER_DO_CUT && set->standby_incarnation &&
                     set->standby_incarnation != set->peer_incarnation;
    if (set->cut_waits)
        return OWNER_DO_NOTHING;
    if (step->action == OWNER_DO_TAKE_OVER)
        set->epoch = set->taken = set->new_epoch;
    assert(set->new_epoch <= set->floor);
    enter(owner, set, step->to);
    set->asking = step->action == OWNER_DO_ASK;
    return step->action;
}

enum owner_event owner_resolve(struct owner *owner, uint32_t index, uint64_t new_epoch,
                               uint64_t incarnation, struct owner_step *step)
{
    struct owner_block_set *set = owner_find(owner, index);

    *step = (struct owner_step){.set = set};
    if (!set || !new_epoch || incarnation != owner->lease.incarnation)
        return OWNER_HEARD_UNKNOWN;
    /* Giving the move up here is what makes "refused" hold when the commit arrives late. */
    if (incoming(set) && set->new_epoch == new_epoch)
        step->action = owner_handle(owner, set, OWNER_BROKEN, 0);
    if (set->taken == new_epoch)
        return OWNER_HEARD_TAKEN;
    return set->declined == new_epoch && set->floor == new_epoch ? OWNER_HEARD_REFUSED
                                                                 : OWNER_HEARD_UNKNOWN;
}

const char *owner_outcome_name(enum owner_event outcome)
{
    if (outcome == OWNER_HEARD_TAKEN)
        return "taken";
    return outcome == OWNER_HEARD_REFUSED ? "refused" : "unknown";
}

enum owner_event owner_outcome(const char *name)
{
    if (strcmp(name, "taken") == 0)
        return OWNER_HEARD_TAKEN;
    return strcmp(name, "refused") == 0 ? OWNER_HEARD_REFUSED : OWNER_HEARD_UNKNOWN;
}

struct owner_step owner_hear_outcome(struct owner *owner, uint32_t index, uint64_t new_epoch,
                                     enum owner_event outcome, int64_t now_ms)
{
    struct owner_block_set *set = owner_find(owner, index);

    if (!set || set->state != BLOCK_SET_IN_DOUBT || set->new_epoch != new_epoch)
        return (struct owner_step){0};
    return (struct owner_step){set, owner_handle(owner, set, outcome, now_ms)};
}

enum owner_action owner_review(struct owner *owner, struct owner_block_set *set, int64_t now_ms)
{
    if (set->incarnation != owner->lease.incarnation)
        return owner_handle(owner, set, OWNER_LOST, now_ms);
    if (!owner_in_move(set) || set->state == BLOCK_SET_IN_DOUBT)
        return OWNER_DO_NOTHING;
    /* A fenced source's block sets are about to start afresh elsewhere: its commit must not count.
     */
    if (!lease_holds(&owner->lease, now_ms) ||
        !peer_is_member(owner, set->peer, set->peer_incarnation))
        return owner_handle(owner, set, OWNER_BROKEN, now_ms);
    return OWNER_DO_NOTHING;
}
