/*
 * The witnesses of a standby's copy, who remember that it must never be promoted. Pure.
 *
 * Their number is even. The owner stops waiting for a copy once half of them have recorded its
 * revocation, and a promotion needs the word of more than half that they have no such record. So
 * the two groups always share a witness.
 *
 * A witness is an incarnation of a node other than the owner, or one run of a controller. Neither
 * outlives its process, so a witness that has forgotten its records can no longer give its word.
 * The controller is one only where the nodes' number is odd, as in a cluster of two. With no
 * controller its place stays empty, and an empty place counts as having recorded everything.
 */
#ifndef NAL_RULES_WITNESSES_H
#define NAL_RULES_WITNESSES_H

#include "cacheagent/rules/lease.h"

#define WITNESSES_MAX 8

struct witness {
    uint64_t id;                /* an incarnation, a controller's run, or 0 for an empty place */
    char name[CONFIG_NAME_MAX]; /* empty unless it is a node */
    bool recorded;
};

struct witnesses {
    size_t count;
    struct witness each[WITNESSES_MAX];
};

/* The controller, as the owner knows it. */
struct witness_controller {
    uint64_t greeted; /* the run on the leader's connection; 0 if none, or if it is no witness */
    uint64_t granted; /* the run that last granted a lease, and thereby showed that it leads */
    /* The highest term of a controller that knows nothing of standbys. It may have restarted a
     * block set empty while a copy was left, so no copy from before it may be promoted. */
    uint64_t unaware_term;
};

/* All the other live members, or in a large cluster WITNESSES_MAX of them, spread over the zones.
 */
void witnesses_choose(struct witnesses *witnesses, const struct lease *lease,
                      const struct witness_controller *controller);
bool witnesses_are_same(const struct witnesses *one, const struct witnesses *other);

/* `name` is a node's, or empty for the controller's run `id`. */
void witnesses_note_record(struct witnesses *witnesses, const char *name, uint64_t id);
bool witnesses_await(const struct witnesses *witnesses, const char *name, uint64_t id);
/* Whether so many have recorded the revocation, or are gone for good, that no promotion can find
 * enough of the rest. True of no witnesses at all. */
bool witnesses_bar_promotion(const struct witnesses *witnesses, const struct lease *lease,
                             const struct witness_controller *controller);
/* Whether those that have given their word, in any order, are enough for a promotion. */
bool witnesses_allow_promotion(const struct witnesses *witnesses, const uint64_t *heard,
                               size_t heard_count);

#endif
