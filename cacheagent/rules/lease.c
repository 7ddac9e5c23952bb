#include "cacheagent/rules/lease.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

/* Both ends of a grant read their clocks in whole milliseconds. */
#define ROUNDING_MS 2

void lease_free(struct lease *lease)
{
    free(lease->view.members);
    lease->view = (struct lease_view){0};
}

bool lease_holds(const struct lease *lease, int64_t now_ms)
{
    return lease->incarnation && now_ms < lease->until_ms;
}

struct lease_member *lease_member(const struct lease *lease, const char *name)
{
    for (size_t i = 0; i < lease->view.count; i++)
        if (strcmp(lease->view.members[i].name, name) == 0)
            return &lease->view.members[i];
    return NULL;
}

/* Above zero if (term, version) is later than the view. */
static int compare(uint64_t term, uint64_t version, const struct lease_view *view)
{
    if (term != view->term)
        return term > view->term ? 1 : -1;
    return (version > view->version) - (version < view->version);
}

static void incarnate(struct lease *lease, uint64_t incarnation, int64_t now_ms)
{
    if (incarnation == lease->retired)
        incarnation = 0;
    if (incarnation == lease->incarnation)
        return;
    if (lease->incarnation)
        lease->retired = lease->incarnation;
    lease->incarnation = incarnation;
    lease->since_ms = now_ms;
    lease->until_ms = 0;
    lease->suspended = false;
}

/* Before its first view, an earlier process on this node may have vouched for anyone. */
static void carry_vouches(struct lease *lease, const struct lease_view *former, int64_t now_ms)
{
    if (!former->lease_ms)
        lease->vouched_former_ms = now_ms;
    for (size_t i = 0; i < former->count; i++) {
        const struct lease_member *before = &former->members[i];
        struct lease_member *member = before->vouched_ms ? lease_member(lease, before->name) : NULL;

        if (member && member->incarnation == before->incarnation)
            member->vouched_ms = before->vouched_ms;
        else
            lease->vouched_former_ms = MAX(lease->vouched_former_ms, before->vouched_ms);
    }
}

bool lease_view_loses_member(const struct lease *lease, const struct lease_view *view)
{
    for (size_t i = 0; i < lease->view.count; i++) {
        const struct lease_member *old = &lease->view.members[i];
        bool kept = !old->incarnation;

        for (size_t k = 0; !kept && k < view->count; k++)
            kept = view->members[k].incarnation == old->incarnation &&
                   strcmp(view->members[k].name, old->name) == 0;
        if (!kept)
            return true;
    }
    return false;
}

int lease_take_view(struct lease *lease, const struct lease_view *view, int64_t now_ms,
                    struct error *error)
{
    if (compare(view->term, view->version, &lease->view) < 0)
        return error_set(error, "the view is older than term %" PRIu64 ", version %" PRIu64,
                         lease->view.term, lease->view.version);
    struct lease_member *members = calloc(view->count + 1, sizeof *members);

    if (!members)
        return error_set(error, "out of memory");
    if (view->count)
        memcpy(members, view->members, view->count * sizeof *members);

    struct lease_view former = lease->view;

    lease->view = *view;
    lease->view.members = members;
    carry_vouches(lease, &former, now_ms);
    free(former.members);

    const struct lease_member *self = lease_member(lease, lease->name);

    incarnate(lease, self ? self->incarnation : 0, now_ms);
    return 0;
}

void lease_resign(struct lease *lease, int64_t now_ms)
{
    incarnate(lease, 0, now_ms);
}

static void extend(struct lease *lease, int64_t until_ms)
{
    if (until_ms <= lease->until_ms)
        return;
    lease->until_ms = until_ms;
    lease->suspended = false;
}

void lease_suspend(struct lease *lease, int64_t now_ms)
{
    if (!lease->incarnation)
        return;
    lease->suspended = true;
    /* A question from just before the pause has the same time as one from just after it. */
    lease->since_ms = now_ms + 1;
    lease->until_ms = MIN(lease->until_ms, now_ms + lease->view.lease_ms);
    for (size_t i = 0; i < lease->view.count; i++)
        lease->view.members[i].vouches_until_ms = 0;
}

bool lease_grant(struct lease *lease, int64_t at_ms, int64_t after_ms, int64_t now_ms)
{
    if (!lease->incarnation || at_ms < lease->since_ms || at_ms > now_ms)
        return true;
    if (at_ms + after_ms > now_ms + ROUNDING_MS) {
        lease_suspend(lease, now_ms);
        return false;
    }
    extend(lease, MIN(at_ms + after_ms, now_ms) + lease->view.lease_ms);
    return true;
}

bool lease_compare_clocks(struct lease *lease, int64_t before_ms, int64_t wall_ms, int64_t now_ms)
{
    bool jumped = wall_ms - now_ms > lease->wall_lead_ms + LEASE_WALL_STEP_MS;

    if (jumped)
        lease_suspend(lease, now_ms);
    if (jumped || wall_ms - before_ms < lease->wall_lead_ms)
        lease->wall_lead_ms = wall_ms - before_ms;
    return !jumped;
}

bool lease_tick(struct lease *lease, int64_t now_ms)
{
    if (!lease->incarnation)
        return false;
    /* Alone it is more than half, and no fence counts until it has recorded that itself. */
    if (lease->view.count == 1 && now_ms >= lease->since_ms)
        extend(lease, now_ms + lease->view.lease_ms);
    return lease->suspended || lease->until_ms - now_ms < lease->view.lease_ms / 2;
}

struct lease_answer lease_answer(const struct lease *lease, const char *name, uint64_t incarnation)
{
    const struct lease_member *member = lease_member(lease, name);
    bool vouched = member && incarnation && member->incarnation == incarnation;

    return (struct lease_answer){.vouched = vouched,
                                 .fenced = !vouched && lease->view.lease_ms,
                                 .term = lease->view.term,
                                 .version = lease->view.version};
}

struct lease_answer lease_vouch(struct lease *lease, const char *name, uint64_t incarnation,
                                int64_t now_ms)
{
    struct lease_answer answer = lease_answer(lease, name, incarnation);

    if (answer.vouched)
        lease_member(lease, name)->vouched_ms = now_ms;
    return answer;
}

/* Extends the lease to the earliest of the vouches that reach past it, once those are enough. */
static void count_vouches(struct lease *lease)
{
    for (;;) {
        int64_t earliest = INT64_MAX;
        size_t voices = 1;

        for (size_t i = 0; i < lease->view.count; i++) {
            int64_t until_ms = lease->view.members[i].vouches_until_ms;

            if (until_ms > lease->until_ms) {
                voices++;
                earliest = until_ms < earliest ? until_ms : earliest;
            }
        }
        if (voices == 1 || 2 * voices <= lease->view.count)
            return;
        extend(lease, earliest);
    }
}

void lease_hear(struct lease *lease, const char *peer, uint64_t incarnation, int64_t asked_ms,
                struct lease_answer answer)
{
    struct lease_member *member = lease_member(lease, peer);

    if (!incarnation || incarnation != lease->incarnation || !member ||
        strcmp(peer, lease->name) == 0)
        return;
    if (answer.fenced && compare(answer.term, answer.version, &lease->view) > 0) {
        incarnate(lease, 0, asked_ms);
    } else if (answer.vouched && asked_ms >= lease->since_ms &&
               asked_ms + lease->view.lease_ms > member->vouches_until_ms) {
        member->vouches_until_ms = asked_ms + lease->view.lease_ms;
        count_vouches(lease);
    }
}
