#include "cacheagent/rules/witnesses.h"

#include <assert.h>
#include <string.h>

static const struct witness *find(const struct witnesses *witnesses, uint64_t id)
{
    for (size_t i = 0; i < witnesses->count; i++)
        if (witnesses->each[i].id == id)
            return &witnesses->each[i];
    return NULL;
}

/* `zones` are those of the owner and of the witnesses so far. The search begins after the owner, so
 * that the nodes of a large cluster share the work. */
static const struct lease_member *choose_next(const struct witnesses *witnesses,
                                              const struct lease_view *view, size_t self,
                                              const uint32_t *zones)
{
    const struct lease_member *best = NULL;
    size_t fewest = SIZE_MAX;

    for (size_t step = 1; step < view->count && fewest > 0; step++) {
        const struct lease_member *member = &view->members[(self + step) % view->count];
        size_t alike = 0;

        for (size_t i = 0; i <= witnesses->count; i++)
            alike += member->zone && zones[i] == member->zone;
        if (alike < fewest && member->incarnation && !find(witnesses, member->incarnation)) {
            best = member;
            fewest = alike;
        }
    }
    return best;
}

void witnesses_choose(struct witnesses *witnesses, const struct lease *lease,
                      const struct witness_controller *controller)
{
    const struct lease_member *self = lease_member(lease, lease->name), *next;
    uint32_t zones[WITNESSES_MAX + 1] = {self ? self->zone : 0};

    *witnesses = (struct witnesses){0};
    while (self && witnesses->count < WITNESSES_MAX &&
           (next = choose_next(witnesses, &lease->view, self - lease->view.members, zones))) {
        struct witness *witness = &witnesses->each[witnesses->count++];

        witness->id = next->incarnation;
        memcpy(witness->name, next->name, sizeof witness->name);
        zones[witnesses->count] = next->zone;
    }
    if (witnesses->count % 2)
        witnesses->each[witnesses->count++].id =
            controller->greeted == controller->granted ? controller->granted : 0;
    assert(witnesses->count <= WITNESSES_MAX);
}

bool witnesses_are_same(const struct witnesses *one, const struct witnesses *other)
{
    for (size_t i = 0; i < one->count; i++)
        if (one->each[i].id != other->each[i].id)
            return false;
    return one->count == other->count;
}

/* A node is known by its name alone. If it has restarted since it was chosen, its answer shows that
 * the incarnation is gone, which is as good as a record. */
static bool is_witness(const struct witness *witness, const char *name, uint64_t id)
{
    return strcmp(witness->name, name) == 0 && (*name || witness->id == id);
}

void witnesses_note_record(struct witnesses *witnesses, const char *name, uint64_t id)
{
    for (size_t i = 0; i < witnesses->count; i++)
        witnesses->each[i].recorded |= is_witness(&witnesses->each[i], name, id);
}

bool witnesses_await(const struct witnesses *witnesses, const char *name, uint64_t id)
{
    for (size_t i = 0; i < witnesses->count; i++)
        if (is_witness(&witnesses->each[i], name, id) && !witnesses->each[i].recorded)
            return true;
    return false;
}

/* A fence that has only begun does not count: a controller that has lost its state may never learn
 * of it, and go on with that incarnation. A node is removed or admitted anew only after its fence
 * is complete. A controller promotes only while it may grant leases, and so not after its successor
 * has granted one. */
static bool is_gone(const struct witness *witness, const struct lease *lease,
                    const struct witness_controller *controller)
{
    const struct lease_member *member;

    if (!*witness->name)
        return !witness->id || witness->id != controller->granted;
    member = lease_member(lease, witness->name);
    return !member || (member->incarnation && member->incarnation != witness->id);
}

bool witnesses_bar_promotion(const struct witnesses *witnesses, const struct lease *lease,
                             const struct witness_controller *controller)
{
    size_t barring = 0;

    for (size_t i = 0; i < witnesses->count; i++)
        barring += witnesses->each[i].recorded || is_gone(&witnesses->each[i], lease, controller);
    return 2 * barring >= witnesses->count;
}

bool witnesses_allow_promotion(const struct witnesses *witnesses, const uint64_t *heard,
                               size_t heard_count)
{
    size_t allowing = 0;

    for (size_t i = 0; i < witnesses->count; i++) {
        size_t k = 0;

        while (k < heard_count && heard[k] != witnesses->each[i].id)
            k++;
        allowing += witnesses->each[i].id && k < heard_count;
    }
    return 2 * allowing > witnesses->count;
}
