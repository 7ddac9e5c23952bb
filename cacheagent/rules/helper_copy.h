/*
 * What a helper and the owner know of one hot key, and when the helper may answer for it. Pure.
 *
 * The owner numbers the news that it sends on a link, and a value's number is its *version*. A
 * value may be sent before all other followers have confirmed the change that made it. It is
 * *settled* once they have, and no client may see it sooner: a second client could then still read
 * the old value from another helper.
 *
 * A copy spares the owner each read, but costs both ends an update for each change. So the helper
 * keeps a balance of the two, and *declines* a key whose reads do not pay for its updates.
 */
#ifndef NAL_RULES_HELPER_COPY_H
#define NAL_RULES_HELPER_COPY_H

#include <stdbool.h>
#include <stdint.h>

/* A key is taken up after so many reads within a second, or after more while the table is crowded.
 * It is given up after a second with fewer than half as many. */
#define COPIES_READS_MIN 4
/* A helper reports its reads this often. */
#define COPIES_REPORT_MS 250

/* Costs are counted in bytes of a value that crosses the link. Besides those, a read that is passed
 * on and an update each cost as much as so many. */
#define COPY_READ_COST 1024
#define COPY_UPDATE_COST (3 * COPY_READ_COST)
/* These are in updates. A new copy may run up a debt of the first, and reads pay in advance for the
 * second at most. A declined key is tried again once passing it on has cost as much as the third.
 */
#define COPY_DEBT_MAX 4
#define COPY_SAVINGS_MAX 32
#define COPY_DECLINED_FOR 64

enum helper_copy_state {
    COPY_EMPTY,
    COPY_AWAITED,  /* the owner is going to send the value */
    COPY_VALID,    /* it has the value, or knows that there is none */
    COPY_UNFIT,    /* the value came, and could not be kept */
    COPY_DECLINED, /* it changes too often, so its reads are passed on for a while */
};

/* The helper's side. */
struct helper_copy {
    uint64_t ticket; /* of its last fetch; no two on a link have the same */
    enum helper_copy_state state;
    uint64_t unsettled; /* the value's version if it came unsettled, else 0 */
    uint32_t length;    /* of the last value */
    int64_t balance;    /* what reads have saved, less what updates have cost */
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
bool helper_copy_fill(struct helper_copy *copy, uint64_t ticket, uint64_t version, bool settled,
                      uint32_t length);
/* A reply has been made from the copy. */
void helper_copy_note_read(struct helper_copy *copy);
/* The owner has reported a change. False if the key is declined from now on, in which case the
 * owner is to be told to forget it. */
bool helper_copy_change(struct helper_copy *copy, bool value_follows);
/* The value is gone for another reason than a change of this one key. */
void helper_copy_invalidate(struct helper_copy *copy);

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
/* Of the followers that have yet to confirm a change, a bit for each, those that a value or an
 * answer for the helper `receiver` must wait for. */
uint64_t lent_key_awaited(uint64_t unconfirmed, uint64_t receiver);

#endif
