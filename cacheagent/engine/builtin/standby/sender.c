#include "cacheagent/engine/builtin/standby/sender.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "cacheagent/engine/builtin/serve/shift.h"
#include "cacheagent/engine/builtin/standby/fill.h"
#include "common/wire.h"

/* After so many letters a worker serves its clients. */
#define LETTERS_PER_EVENT 256

/* The copy cannot hold a key that was absent here, unless its removal is still unconfirmed. That
 * removal is a change of its own, and holds the reply. */
static bool must_confirm(struct confirmer *confirmer, enum store_change change,
                         const struct item *item, uint64_t position)
{
    (void)item, (void)position;
    return ((struct sender *)confirmer)->awaited && change != CHANGE_ADDED;
}

static void ask(struct confirmer *confirmer)
{
    struct sender *sender = (struct sender *)confirmer;

    sender->asked = true;
    backlog_schedule(sender, URGENCY_PROMPT);
}

static void on_shifted(struct confirmer *confirmer, struct worker *from)
{
    struct sender *sender = (struct sender *)confirmer;

    (void)from;
    assert(!sender->fills);
    missing_forget(&sender->missing);
    letter_readdress(&sender->to_worker, &sender_worker_of(sender)->mail);
    if (sender->sends_in) {
        backlog_unschedule(sender);
        backlog_schedule(sender, URGENCY_PROMPT);
    }
}

static void on_change(struct store_follower *listener, enum store_change change,
                      const struct item *item)
{
    struct sender *sender = CONTAINER_OF(listener, struct sender, listener);
    struct missing *missing = &sender->missing;

    backlog_schedule(sender, change == CHANGE_FETCHED ? URGENCY_IDLE : URGENCY_LAZY);
    if (change == CHANGE_FLUSHED) {
        missing_forget(missing);
        missing->forgot = false;
    } else if (missing->count && item && change != CHANGE_AMENDED && change != CHANGE_FETCHED) {
        missing_remove(missing, store_key(sender->confirmer.set->store_set, item->key).hash);
    }
}

/* The copy sees no reads, so it evicts hot items as readily as cold ones. Each gets back into it
 * when a client next names it. */
static void on_key_named(struct key_watcher *reads, struct store_key key)
{
    struct sender *sender = CONTAINER_OF(reads, struct sender, reads);

    if (missing_remove(&sender->missing, key.hash)) {
        wire_put_counted(&sender->wanted, key.bytes);
        backlog_schedule(sender, URGENCY_LAZY);
    }
    if (!sender->missing.count)
        sender->confirmer.set->holds.books.watcher = NULL;
}

static void note_evicted(struct sender *sender)
{
    struct serve_block_set *set = sender->confirmer.set;
    struct buffer keys = {0};
    struct item item;

    sender_link_take_evicted(sender, &keys);
    sender->missing.forgot |= keys.failed;
    for (struct wire_reader reader = {.rest = buffer_span(&keys)};
         reader.rest.length && !keys.failed;) {
        struct store_key key = store_key(set->store_set, wire_get_counted(&reader));

        if (key.bytes.length <= ITEM_KEY_MAX && store_get(set->store_set, key, STORE_PEEK, &item))
            missing_add(&sender->missing, key.hash);
    }
    if (sender->missing.count)
        set->holds.books.watcher = &sender->reads;
    buffer_free(&keys);
}

static void start_stream(struct sender *sender)
{
    struct store_block_set *set = sender->confirmer.set->store_set;
    struct error error;

    if (!(sender->writer = stream_writer_new_2(set, &sender->backlog, &error))) {
        sender_link_fail(sender, error.text);
        return;
    }
    sender->listener = (struct store_follower){.changed = on_change, .has_all = true};
    store_follow(set, &sender->listener);
    fill_begin(sender);
}

/* Needs the worker's lock. */
static void free_sender(struct sender *sender)
{
    sender_link_leave(sender);
    letter_readdress(&sender->to_worker, NULL);
    letter_readdress(&sender->to_control, NULL);
    sender->moving = false;
    fill_cancel(sender);
    fill_review_pin(sender);
    backlog_unschedule(sender);
    if (sender->writer)
        store_unfollow(&sender->listener);
    stream_writer_free(sender->writer);
    sender->confirmer.set->holds.books.watcher = NULL;
    hold_remove(&sender->confirmer);
    missing_forget(&sender->missing);
    buffer_free(&sender->backlog);
    buffer_free(&sender->wanted);
    buffer_free(&sender->evicted);
    free(sender);
}

static void read_letter(struct sender *sender, unsigned flags)
{
    if (flags & SENDER_ENDED) {
        free_sender(sender);
        return;
    }
    if ((flags & SENDER_ACCEPTED) && !sender->writer)
        start_stream(sender);
    if (flags & (SENDER_EVICTED | SENDER_APPLIED))
        note_evicted(sender);
    if (flags & SENDER_APPLIED)
        fill_hear_applied(sender);
}

static void on_mail(struct event_source *watch)
{
    struct sender_worker *own = (struct sender_worker *)watch;
    unsigned flags;
    void *from;

    for (int i = 0; i < LETTERS_PER_EVENT && (flags = mailbox_take(&own->mail, &from)); i++)
        read_letter(from, flags);
}

static void init_queue(struct sender_queue *queue, void (*run)(struct worker_task *task))
{
    queue->task.run = run;
    TAILQ_INIT(&queue->senders);
}

int sender_worker_open(struct sender_worker *own, struct worker *worker, struct error *error)
{
    for (size_t i = 0; i < URGENCY_COUNT; i++)
        init_queue(&own->sending[i], backlog_send_queue);
    init_queue(&own->filling, fill_step);
    if (mailbox_open(&own->mail, error) < 0)
        return -1;
    own->worker = worker;
    own->mail_watch = (struct event_source){.ready = on_mail, .fd = own->mail.fd};
    if (worker_watch(worker, &own->mail_watch, EPOLLIN) < 0)
        return error_errno(error, "watch an eventfd");
    return 0;
}

void sender_worker_close(struct sender_worker *own)
{
    if (!own->worker)
        return;
    worker_lock(own->worker);
    own->worker->generation++;
    worker_watch(own->worker, &own->mail_watch, 0);
    for (size_t i = 0; i < URGENCY_COUNT; i++)
        worker_unschedule(&own->sending[i].task);
    worker_unschedule(&own->filling.task);
    worker_unlock(own->worker);
    mailbox_close(&own->mail);
}

/* Needs the worker's lock. */
static void free_sender_of(struct serve_block_set *set)
{
    for (struct unconfirmed_confirmer *each = LIST_FIRST(&set->holds.books.confirmers); each;
         each = LIST_NEXT(each, link)) {
        struct sender *sender = (struct sender *)each;

        if (((struct confirmer *)each)->ask != ask)
            continue;
        if (sender->node->senders[sender->id.index] == sender)
            sender->node->senders[sender->id.index] = NULL;
        free_sender(sender);
        return;
    }
}

void sender_drop(struct serve_block_set *set)
{
    assert(!set->running);
    worker_lock(set->worker);
    free_sender_of(set);
    worker_unlock(set->worker);
}

/* Needs the worker's lock. */
static int attach(struct sender *sender, struct serve_block_set *set, struct error *error)
{
    struct standby_offer offer = {sender->id, set->seed,
                                  store_block_set_state(set->store_set).next_cas};

    /* One that has been ended may not have been freed yet. */
    free_sender_of(set);
    if (hold_add(set, &sender->confirmer, error) < 0)
        return -1;
    sender->to_worker = (struct letter){.from = sender, .to = &sender_worker_of(sender)->mail};
    sender->to_control = (struct letter){.from = sender, .to = &sender->node->news};
    if (sender_link_join(sender, &offer, error) == 0)
        return 0;
    hold_remove(&sender->confirmer);
    return -1;
}

int sender_begin(struct serve_block_set *set, struct sender_link *link, const struct copy_id *id,
                 uint64_t rate, struct error *error)
{
    struct standby_node *node = link->end.node;
    struct sender *sender = malloc(sizeof *sender);

    assert(id->index < OWNER_BLOCK_SETS_MAX && !node->senders[id->index]);
    if (!sender)
        return error_set(error, "out of memory");
    *sender = (struct sender){
        .confirmer = {.must_confirm = must_confirm, .ask = ask, .shifted = on_shifted},
        .node = node,
        .link = link,
        .id = *id,
        .rate = rate,
        .missing.room = &node->missing_room,
        .reads.named = on_key_named,
    };
    /* Its snapshot would make the shift fail at its very end. */
    shift_cancel(set);
    worker_lock(set->worker);

    int result = attach(sender, set, error);

    worker_unlock(set->worker);
    if (result < 0)
        free(sender);
    else
        node->senders[id->index] = sender;
    return result;
}

void sender_end(struct sender *sender)
{
    sender->node->senders[sender->id.index] = NULL;
    letter_readdress(&sender->to_control, NULL);
    letter_post(&sender->to_worker, SENDER_ENDED);
}
