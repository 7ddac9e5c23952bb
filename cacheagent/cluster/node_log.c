#include "cacheagent/cluster/node_log.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "cacheagent/cluster/protection.h"
#include "cacheagent/log/change_log.h"
#include "cacheagent/log/folder.h"
#include "common/log.h"
#include "common/packed.h"
#include "common/timer.h"

#define VIEW_RETRY_US 200
#define VIEW_RETRY_US_MAX 10000

struct node_log {
    struct change_log *log;
    struct event *tend;
    uint64_t seed;
    uint64_t ordered_epoch;
    uint64_t restored, discarded; /* block sets */
    /* The reply to a view that is not in the log yet. A controller sends one view at a time. */
    struct event *view_timer;
    struct call_ticket *view_ticket;
    json_t *view_reply;
    uint64_t view_mark;
    int64_t view_retry_us;
};

struct log_identity {
    char text[LOG_IDENTITY_SIZE];
};

static struct log_identity identity_of(const struct agent_config *config)
{
    const struct nal_pool *pool = &config->cluster.pool;
    struct log_identity identity;

    snprintf(identity.text, sizeof identity.text, "%s of the pool of %" PRIu32 " address%s at %s",
             config->agent.name, COUNTED_ES(pool->count),
             endpoint_text((struct endpoint){pool->network, pool->port}).text);
    return identity;
}

int node_log_check(const struct agent_config *config, struct error *error)
{
    if (config->agent.log.mode == LOG_MODE_OFF || folder_check(config->agent.log.dir, error) == 0)
        return 0;
    return agent_config_blame(config, "log_dir", error);
}

static struct engine_block_set *open_kept(uint32_t index, void *data, struct error *error)
{
    struct node *node = data;
    const struct nal_pool *pool = &node->config.cluster.pool;

    return node->engine->ops->open(node->engine,
                                   (struct endpoint){nal_pool_address(pool, index), pool->port},
                                   node->log->seed, error);
}

/* Protected keys must not be evicted while the log is read either. */
static void protect_as_before(struct span text, void *node)
{
    json_t *view = json_loadb(text.data, text.length, 0, NULL);
    struct key_prefixes prefixes;
    struct error error;

    if (view && key_prefixes_decode(json_object_get(view, "protected"), &prefixes, &error) == 0)
        node_protect(node, &prefixes);
    json_decref(view);
}

static void on_tend(evutil_socket_t fd, short what, void *data)
{
    struct node_log *own = data;
    int64_t now_ms = clock_now_ms();

    (void)fd, (void)what;
    timer_set_ms(own->tend, change_log_tend(own->log, now_ms) - now_ms);
}

static void answer_view(struct node_log *own, const char *failure)
{
    if (own->view_ticket)
        call_ticket_answer(own->view_ticket, own->view_reply, failure);
    else
        json_decref(own->view_reply);
    own->view_ticket = NULL;
    own->view_reply = NULL;
}

static void on_view_timer(evutil_socket_t fd, short what, void *data)
{
    struct node_log *own = data;

    (void)fd, (void)what;
    if (change_log_has(own->log, own->view_mark)) {
        answer_view(own, NULL);
        return;
    }
    timer_set_us(own->view_timer, own->view_retry_us);
    if (own->view_retry_us < VIEW_RETRY_US_MAX)
        own->view_retry_us += own->view_retry_us / 4;
}

static int open_log(struct node *node, const char *identity, struct error *error)
{
    struct node_log *own = node->log = calloc(1, sizeof *own);
    struct change_log_start start = {.settings = &node->config.agent.log,
                                     .memory = node->config.agent.workers.memory,
                                     .identity = identity,
                                     .block_sets = node->config.cluster.pool.count,
                                     .engine = node->engine,
                                     .open = open_kept,
                                     .read_view = protect_as_before,
                                     .data = node};

    if (!own || !(own->tend = evtimer_new(node->base, on_tend, own)) ||
        !(own->view_timer = evtimer_new(node->base, on_view_timer, own)))
        return error_set(error, "out of memory");
    if (getrandom(&own->seed, sizeof own->seed, 0) < 0)
        return error_errno(error, "seed the hash");
    if (!(own->log = change_log_open(&start, error)))
        return -1;
    if (change_log_status(own->log)->restored_items)
        log_info("the log has %" PRIu64 " item%s, and a controller must say what is still current",
                 COUNTED(change_log_status(own->log)->restored_items));
    timer_set_ms(own->tend, 0);
    return 0;
}

int node_log_open(struct node *node, struct error *error)
{
    const struct log_settings *settings = &node->config.agent.log;
    struct log_identity identity = identity_of(&node->config);
    int result = settings->mode == LOG_MODE_OFF
                     ? folder_clear_unused(settings->dir, identity.text, error)
                     : open_log(node, identity.text, error);

    return result < 0 ? agent_config_blame(&node->config, "log_dir", error) : 0;
}

void node_log_close(struct node *node)
{
    if (!node->log)
        return;
    answer_view(node->log, "the agent stops");
    change_log_close(node->log->log);
    timer_free(node->log->tend);
    timer_free(node->log->view_timer);
    free(node->log);
    node->log = NULL;
}

void node_log_order(struct node *node, uint64_t epoch)
{
    if (node->log)
        node->log->ordered_epoch = epoch;
}

struct engine_block_set *node_log_take(struct node *node, uint32_t index)
{
    struct node_log *own = node->log;
    struct engine_block_set *set =
        own ? change_log_take(own->log, index, own->ordered_epoch) : NULL;

    if (set)
        own->restored++;
    return set;
}

void node_log_note(struct node *node, const struct owner_block_set *owner_set,
                   enum owner_action action)
{
    const struct node_block_set *set = owner_set->data;
    struct restore_entry entry = restore_entry_of(owner_set);

    if (!node->log)
        return;
    if (set && owner_set->state != BLOCK_SET_NONE)
        change_log_follow(node->log->log, owner_set->index, set->engine_set);
    change_log_note(node->log->log, owner_set->index, &entry, restore_must_wait(&entry, action));
    /* A promoted copy is in no log yet. */
    if (change_log_status(node->log->log)->unlogged)
        timer_set_ms(node->log->tend, 0);
}

void node_log_note_copy(struct node *node, uint32_t index)
{
    if (!node->log)
        return;
    change_log_note_copy(node->log->log, index);
    timer_set_ms(node->log->tend, 0);
}

int node_log_note_view(struct control_call *call)
{
    struct node_log *own = call->node->log;

    if (!own)
        return 0;

    /* Without memory for the text, the log is told that it has no view, which is safe. */
    char *text = json_dumps(call->control->view, JSON_COMPACT);

    own->view_mark = change_log_note_view(own->log, span_of_string(text ? text : ""));
    free(text);
    answer_view(own, "a later view has come");
    own->view_reply = call->reply;
    if (!(own->view_ticket = call_ticket_new(call)))
        return -1;
    call->deferred = true;
    own->view_retry_us = VIEW_RETRY_US;
    timer_set_us(own->view_timer, VIEW_RETRY_US);
    return 0;
}

static void add_offer(uint32_t index, const struct restore_entry *entry, void *offers)
{
    packed_put(offers, index);
    packed_put(offers, entry->role);
    packed_put(offers, entry->incarnation & INT64_MAX);
    packed_put(offers, entry->epoch & INT64_MAX);
    packed_put(offers, entry->new_epoch & INT64_MAX);
}

void node_log_add_to_hello(struct node *node, json_t *reply)
{
    if (!node->log)
        return;

    const struct change_log *log = node->log->log;
    struct span view = change_log_view(log);
    struct buffer offers = {0};

    change_log_visit_kept(log, add_offer, &offers);
    json_object_set_new(
        reply, "log",
        json_pack("{s:b, s:s%, s:o*}", "lossy", change_log_status(log)->lossy, "offers",
                  buffer_span(&offers).data, offers.failed ? 0 : buffer_length(&offers), "view",
                  node->control->view ? NULL : json_loadb(view.data, view.length, 0, NULL)));
    buffer_free(&offers);
}

static void discard_kept(struct node_log *own)
{
    size_t count = change_log_discard(own->log);

    own->discarded += count;
    if (count)
        log_info("discarding %zu block set%s of the log, which may have been served elsewhere",
                 COUNTED(count));
}

static json_t *text_or_null(const struct error *error)
{
    return *error->text ? json_string(error->text) : NULL;
}

static json_t *count_or_null(uint64_t count)
{
    return count ? json_integer((json_int_t)count) : NULL;
}

void node_log_answer_poll(struct node *node, const json_t *poll, json_t *reply)
{
    if (!node->log)
        return;

    const struct change_log_status *status = change_log_status(node->log->log);

    if (!json_is_true(json_object_get(poll, "restoring")))
        discard_kept(node->log);
    json_object_set_new(
        reply, "log",
        json_pack("{s:s, s:I, s:I, s:o*, s:o*, s:o*, s:o*}", "mode",
                  log_mode_names[node->config.agent.log.mode], "bytes",
                  (json_int_t)status->writer.disk_bytes, "limit", (json_int_t)status->limit,
                  "unlogged", count_or_null(status->unlogged), "trims",
                  count_or_null(status->writer.trims), "fault", text_or_null(&status->writer.fault),
                  "dropped", text_or_null(&status->dropped)));
}

void node_log_add_figures(const struct node *node, json_t *figures)
{
    if (!node->log)
        return;

    const struct change_log_status *status = change_log_status(node->log->log);
    const struct writer_status *writer = &status->writer;

    json_object_update_new(
        figures,
        json_pack("{s:i, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:I}", "log_up",
                  writer->state == WRITER_WRITING, "log_bytes", (json_int_t)writer->disk_bytes,
                  "log_written", (json_int_t)writer->written_bytes, "log_commits",
                  (json_int_t)writer->commits, "log_failures", (json_int_t)writer->failures,
                  "log_compactions", (json_int_t)status->compactions, "log_trims",
                  (json_int_t)writer->trims, "log_restored", (json_int_t)node->log->restored,
                  "log_discarded", (json_int_t)node->log->discarded));
}

int node_log_check_disk(const struct node *node, struct error *error)
{
    if (!node->log || !change_log_status(node->log->log)->writer.stuck)
        return 0;
    return error_set(error,
                     "its log in %.150s can be neither written nor removed; repair that disk",
                     node->config.agent.log.dir);
}
