#include "cacheagent/engine/builtin/standby/mail.h"

#include <assert.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

static pthread_mutex_t mail_lock = PTHREAD_MUTEX_INITIALIZER;

int mailbox_open(struct mailbox *box, struct error *error)
{
    TAILQ_INIT(&box->letters);
    box->fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    return box->fd < 0 ? error_errno(error, "create an eventfd") : 0;
}

void mailbox_close(struct mailbox *box)
{
    assert(TAILQ_EMPTY(&box->letters));
    if (box->letters.tqh_last && box->fd >= 0)
        close(box->fd);
}

/* These two need the lock. */
static unsigned withdraw(struct letter *letter)
{
    unsigned flags = letter->flags;

    if (flags)
        TAILQ_REMOVE(&letter->to->letters, letter, link);
    letter->flags = 0;
    return flags;
}

static void deliver(struct letter *letter, unsigned flags)
{
    struct mailbox *box = letter->to;

    if (!box || !flags)
        return;
    if (TAILQ_EMPTY(&box->letters))
        eventfd_write(box->fd, 1);
    if (!letter->flags)
        TAILQ_INSERT_TAIL(&box->letters, letter, link);
    letter->flags |= flags;
}

unsigned mailbox_take(struct mailbox *box, void **from)
{
    unsigned flags = 0;

    pthread_mutex_lock(&mail_lock);
    if (TAILQ_EMPTY(&box->letters)) {
        eventfd_read(box->fd, &(eventfd_t){0});
    } else {
        *from = TAILQ_FIRST(&box->letters)->from;
        flags = withdraw(TAILQ_FIRST(&box->letters));
    }
    pthread_mutex_unlock(&mail_lock);
    return flags;
}

void letter_post(struct letter *letter, unsigned flags)
{
    pthread_mutex_lock(&mail_lock);
    deliver(letter, flags);
    pthread_mutex_unlock(&mail_lock);
}

void letter_readdress(struct letter *letter, struct mailbox *to)
{
    pthread_mutex_lock(&mail_lock);

    unsigned flags = withdraw(letter);

    letter->to = to;
    deliver(letter, flags);
    pthread_mutex_unlock(&mail_lock);
}
