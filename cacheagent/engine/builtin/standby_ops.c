#include "cacheagent/engine/builtin/standby_ops.h"

#include <assert.h>
#include <stdlib.h>

#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/standby/copy.h"
#include "cacheagent/engine/builtin/standby/fill.h"
#include "cacheagent/engine/builtin/standby/receiver.h"
#include "common/wire.h"

/* The sets of missing keys may take this part of `memory`, beside it. */
#define MISSING_DIVISOR 32

static struct standby_node *node_of(const struct engine *engine)
{
    return ((const struct builtin *)engine)->workers->standbys;
}

/* NULL if the node keeps no standbys. */
static struct standby_node *node_of_set(const struct engine_block_set *set)
{
    return builtin_serve_set(set)->worker->workers->standbys;
}

static void free_copy_at(struct standby_node *node, uint32_t index, const char *cause)
{
    if (node->copies[index])
        copy_free(node->copies[index], cause);
    node->copies[index] = NULL;
}

static void close_node(struct engine *engine)
{
    struct standby_node *node = node_of(engine);
    void *unanswered;

    while (!LIST_EMPTY(&node->receivers))
        receiver_free(LIST_FIRST(&node->receivers));
    for (uint32_t i = 0; i < OWNER_BLOCK_SETS_MAX; i++)
        free_copy_at(node, i, "this node is stopping");
    while (node->news.fd >= 0 && mailbox_take(&node->news, &unanswered))
        copy_free(unanswered, "this node is stopping");
    for (size_t i = 0; i < node->workers->count; i++)
        sender_worker_close(&node->each[i]);
    mailbox_close(&node->news);
    node->workers->standbys = NULL;
    free(node);
}

static int open_node(struct engine *engine, struct error *error)
{
    struct workers *workers = ((struct builtin *)engine)->workers;
    struct standby_node *node = calloc(1, sizeof *node);

    assert(!workers->standbys);
    if (!node)
        return error_set(error, "out of memory");
    workers->standbys = node;
    node->workers = workers;
    node->missing_room = (int64_t)(workers->node.memory_limit / MISSING_DIVISOR);

    int result = mailbox_open(&node->news, error);

    for (size_t i = 0; i < workers->count && result == 0; i++)
        result = sender_worker_open(&node->each[i], workers->each[i], error);
    if (result == 0)
        return node->news.fd;
    close_node(engine);
    return -1;
}

static void describe_sender(struct sender *sender, unsigned flags, struct standby_news *news)
{
    *news = (struct standby_news){.kind = STANDBY_SENDER_WHOLE, .id = sender->id};
    sender->whole = !(flags & NEWS_SENDER_FAILED);
    if (sender->whole)
        return;
    news->kind = STANDBY_SENDER_FAILED;
    news->cause = sender->cause;
    sender->node->failures++;
}

static void describe_copy(struct copy *copy, unsigned flags, struct standby_news *news)
{
    *news = (struct standby_news){.kind = STANDBY_COPY_OFFERED, .id = copy->offer.id};
    if (flags & NEWS_COPY_OFFERED) {
        copy->node->offered = copy;
        return;
    }
    news->kind = STANDBY_COPY_ENDED;
    news->damaged = !copy->whole;
    news->cause = copy->cause;
}

static bool take_news(struct engine *engine, struct standby_news *news)
{
    struct standby_node *node = node_of(engine);
    unsigned flags;
    void *from;

    assert(!node->offered);
    while ((flags = mailbox_take(&node->news, &from))) {
        if (flags & NEWS_RECEIVER_ENDED) {
            receiver_free(from);
        } else if (flags == (NEWS_COPY_OFFERED | NEWS_COPY_ENDED)) {
            copy_free(from, "its offer has lapsed");
        } else if (flags & (NEWS_COPY_OFFERED | NEWS_COPY_ENDED)) {
            describe_copy(from, flags, news);
            return true;
        } else if (!((struct sender *)from)->sealed) {
            describe_sender(from, flags, news);
            return true;
        }
    }
    return false;
}

static struct copy_figures figures_of(const struct copy *copy)
{
    return (struct copy_figures){copy->item_count, copy->bytes, copy->evictions};
}

static struct standby_figures figures(struct engine *engine)
{
    const struct standby_node *node = node_of(engine);
    struct standby_figures sums = {.bytes_sent = node->bytes_sent,
                                   .bytes_received = node->bytes_received,
                                   .waits = node->waits,
                                   .failures = node->failures,
                                   .evictions = node->evictions,
                                   .resent = node->resent};

    for (size_t i = 0; i < OWNER_BLOCK_SETS_MAX; i++) {
        sums.whole_senders += node->senders[i] && node->senders[i]->whole;
        if (node->copies[i]) {
            sums.copies++;
            sums.items += node->copies[i]->item_count;
            sums.bytes += node->copies[i]->bytes;
        }
    }
    return sums;
}

static struct sender_link *new_link(struct engine *engine)
{
    return sender_link_new(node_of(engine));
}

static void connect_link(struct sender_link *link, struct tls_socket socket, const char *failure)
{
    if (!failure) {
        link_end_connect(&link->end, socket);
        return;
    }
    link_end_lock(&link->end);
    link_end_fail(&link->end, failure);
    link_end_unlock(&link->end);
}

static bool link_has_failed(struct sender_link *link)
{
    return link->end.failed;
}

static int begin_sender(struct engine_block_set *set, struct sender_link *link,
                        const struct copy_id *id, uint64_t rate, struct error *error)
{
    return sender_begin(builtin_serve_set(set), link, id, rate, error);
}

static void end_sender(struct engine *engine, uint32_t index)
{
    if (node_of(engine)->senders[index])
        sender_end(node_of(engine)->senders[index]);
}

void builtin_standby_drop(struct engine_block_set *set)
{
    if (!node_of_set(set))
        return;
    serve_stop(builtin_serve_set(set));
    sender_drop(builtin_serve_set(set));
}

static void accept_link(struct engine *engine, struct tls_socket socket)
{
    receiver_new(node_of(engine), socket);
}

static void answer(struct engine *engine, const char *refusal)
{
    struct standby_node *node = node_of(engine);
    struct copy *copy = node->offered;

    node->offered = NULL;
    if (refusal) {
        copy_free(copy, refusal);
        return;
    }
    free_copy_at(node, copy->address.index, "a newer copy has been offered");
    node->copies[copy->address.index] = copy;
    copy_accept(copy);
}

static struct copy *find_copy(const struct engine_block_set *set, const struct copy_id *id)
{
    struct copy *copy = node_of_set(set) ? node_of_set(set)->copies[id->index] : NULL;

    return copy && copy->offer.id.epoch == id->epoch && copy->offer.id.number == id->number &&
                   copy->offer.id.owner_incarnation == id->owner_incarnation
               ? copy
               : NULL;
}

static int promote(struct engine_block_set *set, const struct copy_id *id, struct error *error)
{
    struct copy *copy = find_copy(set, id);
    int result = copy ? copy_promote(copy, builtin_serve_set(set), error)
                      : error_set(error, "this node does not have that copy");

    free_copy_at(node_of_set(set), id->index, "the block set has started at the standby");
    return result;
}

static void discard(struct engine *engine, uint32_t index)
{
    free_copy_at(node_of(engine), index, "it has been discarded");
}

static bool report(struct engine *engine, uint32_t index, struct copy_figures *found)
{
    const struct copy *copy = node_of(engine)->copies[index];

    if (copy)
        *found = figures_of(copy);
    return copy;
}

/* NULL unless it is whole and works. */
static struct sender *find_sender(const struct engine_block_set *set, uint32_t index)
{
    struct sender *sender = node_of_set(set) ? node_of_set(set)->senders[index] : NULL;

    return sender && sender->whole && !sender->failed ? sender : NULL;
}

static bool is_completing(const struct sender *sender)
{
    enum completion completion = sender->completion;

    return completion != COMPLETION_NONE && completion != COMPLETION_DONE;
}

static uint64_t copy_at(struct engine_block_set *set, uint32_t index, uint64_t incarnation)
{
    const struct sender *sender = find_sender(set, index);

    return sender && sender->id.standby_incarnation == incarnation && !is_completing(sender)
               ? sender->id.number
               : 0;
}

static struct sender *find_moving(const struct engine_block_set *set, uint32_t index,
                                  uint64_t number, struct error *error)
{
    struct sender *sender = find_sender(set, index);

    if (sender && sender->id.number == number)
        return sender;
    error_format(error, "the copy at the target, which is its standby, has ended");
    return NULL;
}

/* Only the control thread writes `moving`, so it reads that without the lock. */
static enum engine_progress complete_copy(struct engine_block_set *set, uint32_t index,
                                          uint64_t number, struct error *error)
{
    struct serve_block_set *served = builtin_serve_set(set);
    struct sender *sender = find_moving(set, index, number, error);

    if (!sender)
        return ENGINE_FAILED;
    if (sender->moving)
        return sender->completion == COMPLETION_DONE ? ENGINE_DONE : ENGINE_PENDING;
    shift_cancel(served);
    if (worker_try_lock(served->worker)) {
        sender->moving = true;
        fill_review_pin(sender);
        fill_begin_completion(sender);
        worker_unlock(served->worker);
    }
    return ENGINE_PENDING;
}

static enum engine_progress seal_copy(struct engine_block_set *set, uint32_t index, uint64_t number,
                                      uint64_t new_epoch, struct error *error)
{
    struct serve_block_set *served = builtin_serve_set(set);
    struct sender *sender = find_moving(set, index, number, error);
    char body[8];

    assert(!served->running);
    if (!sender)
        return ENGINE_FAILED;
    if (!worker_try_lock(served->worker))
        return ENGINE_PENDING;
    sender->sealed = true;
    wire_store(body, new_epoch, sizeof body);
    backlog_send(sender, STANDBY_FRAME_SEAL, span_of(body, sizeof body), (struct sender_mark){0});
    serve_publish(served);
    worker_unlock(served->worker);
    return ENGINE_DONE;
}

static void keep_copy(struct engine_block_set *set, uint32_t index)
{
    struct worker *worker = builtin_serve_set(set)->worker;
    struct sender *sender = node_of_set(set)->senders[index];

    if (!sender)
        return;
    if (sender->sealed && sender->failed)
        letter_post(&sender->to_control, NEWS_SENDER_FAILED);
    sender->sealed = false;
    worker_lock(worker);
    sender->moving = false;
    fill_review_pin(sender);
    worker_unlock(worker);
}

static bool has_copy(struct engine_block_set *set, const struct copy_id *id,
                     struct copy_figures *found)
{
    const struct copy *copy = find_copy(set, id);

    if (!copy || !copy->whole || copy->ended)
        return false;
    *found = figures_of(copy);
    return true;
}

static bool expect_copy(struct engine_block_set *set, const struct copy_id *id)
{
    struct serve_block_set *served = builtin_serve_set(set);

    return !served->recorder || copy_feed_recorder(find_copy(set, id), served);
}

static enum engine_progress take_copy(struct engine_block_set *set, const struct copy_id *id,
                                      uint64_t new_epoch, struct error *error)
{
    struct copy *copy = find_copy(set, id);

    if (!copy)
        return error_set(error, "the standby's copy has been discarded");
    return copy_take_sealed(copy, builtin_serve_set(set), new_epoch, error);
}

const struct engine_standby_ops builtin_standby_ops = {
    .open = open_node,
    .close = close_node,
    .take_news = take_news,
    .figures = figures,
    .link_new = new_link,
    .link_connect = connect_link,
    .link_has_failed = link_has_failed,
    .link_free = sender_link_free,
    .sender_begin = begin_sender,
    .sender_end = end_sender,
    .link_accept = accept_link,
    .answer = answer,
    .promote = promote,
    .discard = discard,
    .report = report,
    .copy_at = copy_at,
    .complete_copy = complete_copy,
    .seal_copy = seal_copy,
    .keep_copy = keep_copy,
    .has_copy = has_copy,
    .expect_copy = expect_copy,
    .take_copy = take_copy,
};
