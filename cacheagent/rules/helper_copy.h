/*
 * What a helper and the owner know of one hot key, and when the helper may answer for it. Pure.
 *
 * The owner numbers the news that it sends on a link, and a value's number is its *version*. A
 * value may be sent before all other followers have confirmed the change that made it. It is
 * *settled* once they have, and no client may see it sooner: a second client could then still read
 * the old value from another helper.
 */
#ifndef NAL_RULES_HELPER_COPY_H
#define NAL_RULES_HELPER_COPY_H

#include <stdbool.h>
#include <stdint.h>

enum helper_copy_state {
    COPY_EMPTY,
    COPY_AWAITED, /* the owner is going to send the value */
    COPY_VALID,   /* it has the value, or knows that there is none */
    COPY_UNFIT,   /* the value came, and could not be kept */
};

/* The helper's side. */
struct helper_copy {
    uint64_t ticket; /* of its last fetch; no two on a link have the same */
    enum helper_copy_state state;
    uint64_t unsettled; /* the value's version if it came unsettled, else 0 */
};

enum copy_verdict {
    COPY_ANSWER,
    COPY_ANSWER_WHEN_SETTLED, /* make the reply now, and send it once `unsettled` is settled */
    COPY_ANSWER_IF_CURRENT,   /* make the reply now, and have the owner check the copy */
    COPY_FETCH,               /* ask for the value, and wait for it */
    COPY_WAIT,
    COPY_PASS_ON,
};

/* What to do with a read. All versions up to `settled` are settled. After COPY_FETCH the value is
 * awaited, so there is one fetch at a time. `tickets` is the link's count of fetches. */
enum copy_verdict helper_copy_read(struct helper_copy *copy, bool leased, uint64_t settled,
                                   uint64_t *tickets);
/* False if the value is to be ignored. */
bool helper_copy_fill(struct helper_copy *copy, uint64_t ticket, uint64_t version, bool settled);
void helper_copy_invalidate(struct helper_copy *copy, bool value_follows);

enum lent_state {
    LENT_EMPTY,
    LENT_DUE,     /* its value is to be sent */
    LENT_CURRENT, /* the helper has the present value, or will when the link has delivered it */
};

/* The owner's side. */
struct lent_key {
    uint64_t ticket;
    enum lent_state state;
    uint64_t version;
    uint32_t credit; /* how many more values are worth sending unasked */
};

void lent_key_fetch(struct lent_key *key, uint64_t ticket);
void lent_key_send(struct lent_key *key, uint64_t version);
/* True if the helper must be told of this change, and must confirm it. If the state is LENT_DUE
 * afterwards, the new value follows. */
bool lent_key_change(struct lent_key *key);
/* The helper has answered so many reads since its last report. */
void lent_key_note_reads(struct lent_key *key, uint32_t reads);
/* Whether a copy that the helper held valid when it had heard the news up to `heard` still is. */
bool lent_key_is_current(const struct lent_key *key, uint64_t heard);

#endif
