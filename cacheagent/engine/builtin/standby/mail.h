/*
 * How the threads tell each other of senders and copies without waiting for a worker's lock. Each
 * object has a letter for each thread that it writes to. Flags that are posted before the letter is
 * taken add up, so a mailbox never holds more letters than there are objects.
 *
 * Any thread may make any call. One lock guards all letters, and no other is taken under it.
 */
#ifndef NAL_ENGINE_BUILTIN_STANDBY_MAIL_H
#define NAL_ENGINE_BUILTIN_STANDBY_MAIL_H

#include <stdbool.h>
#include <sys/queue.h>

#include "common/error.h"

struct mailbox {
    int fd; /* an eventfd, which is readable if there are letters */
    TAILQ_HEAD(, letter) letters;
};

struct letter {
    void *from;
    struct mailbox *to; /* NULL to drop what is posted */
    unsigned flags;     /* 0 unless it is in the mailbox */
    TAILQ_ENTRY(letter) link;
};

int mailbox_open(struct mailbox *box, struct error *error);
/* Also for one that is all zero, or failed to open. */
void mailbox_close(struct mailbox *box);
/* Returns the first letter's flags and sets *from, or returns 0. */
unsigned mailbox_take(struct mailbox *box, void **from);

void letter_post(struct letter *letter, unsigned flags);
/* What it has posted goes with it. Call it with NULL before the letter is freed. */
void letter_readdress(struct letter *letter, struct mailbox *to);

#endif
