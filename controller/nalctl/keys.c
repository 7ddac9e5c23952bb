/*
 * nalctl keys. The controller says where each block set is, and its agent gives the keys a page at
 * a time, so this works where the pool cannot be reached. An address's keys are printed once they
 * are all here, since a move to or from the memcached engine starts its listing anew.
 */
#include <stdio.h>
#include <sys/random.h>

#include "common/buffer.h"
#include "common/clock.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/find_leader.h"
#include "controller/nalctl/output.h"

#define EMPTY_PAGE_US 2000
#define ASK_AGAIN_US 50000
#define SETTLE_MS 30000 /* for a block set that is between two nodes */

struct key_lister {
    struct nalctl *nalctl;
    json_int_t id;
    bool whole_pool;
    json_t *status;
    struct channel *channel;    /* to an agent, or NULL */
    char node[CONFIG_NAME_MAX]; /* that agent's name */
};

static int ask_status(struct key_lister *lister, struct error *error)
{
    json_decref(lister->status);
    lister->status = nalctl_call(lister->nalctl, "status", NULL, NALCTL_CALL_MS, error);
    return lister->status ? 0 : -1;
}

static const json_t *block_set_in(const json_t *status, size_t index)
{
    return json_array_get(json_object_get(status, "block_sets"), index);
}

static int connect_to(struct key_lister *lister, const char *name, struct error *error)
{
    const json_t *nodes = json_object_get(lister->status, "nodes"), *node;
    struct endpoint at;

    if (lister->channel && strcmp(lister->node, name) == 0)
        return 0;
    channel_close(lister->channel);
    lister->channel = NULL;
    snprintf(lister->node, sizeof lister->node, "%s", name);
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++)
        if (strcmp(show_string(node, "name"), name) == 0)
            break;
    if (endpoint_parse(show_string(node, "address"), 0, &at, error) < 0)
        return -1;
    lister->channel = channel_connect(lister->nalctl->base, lister->nalctl->tls, 0, at,
                                      &forget_when_closed, &lister->channel, error);
    return lister->channel ? 0 : -1;
}

/* On failure `again` says whether the block set may be found on another node soon. */
static json_t *ask_page(struct key_lister *lister, size_t index, const char *cursor, bool *again,
                        struct error *error)
{
    const char *name =
        json_string_value(json_object_get(block_set_in(lister->status, index), "node"));
    struct call_result outcome = {0};

    *again = true;
    if (!name) {
        error_format(error, "no node is known to serve it; see nalctl status");
        return NULL;
    }
    if (connect_to(lister, name, error) < 0)
        return NULL;
    channel_call(lister->channel, "keys",
                 json_pack("{s:I, s:I, s:b, s:s}", "index", (json_int_t)index, "listing",
                           lister->id, "whole_node", lister->whole_pool, "cursor", cursor),
                 NALCTL_CALL_MS, call_result_store, &outcome);
    while (!outcome.done)
        event_base_loop(lister->nalctl->base, EVLOOP_ONCE);
    if (!outcome.failed && json_is_string(json_object_get(outcome.reply, "keys")))
        return outcome.reply;
    *again = !outcome.failed || !outcome.reply;
    error_format(error, "%s: %s", name,
                 !outcome.failed ? "it does not have the block set"
                 : strcmp(outcome.failure.text, "unknown call") == 0
                     ? "its agent is too old to list keys; upgrade it"
                     : outcome.failure.text);
    json_decref(outcome.reply);
    return NULL;
}

/* The page after `previous`, which is NULL at the start, from whichever node has the block set. */
static json_t *next_page(struct key_lister *lister, size_t index, const json_t *previous,
                         struct error *error)
{
    int64_t deadline = clock_now_ms() + SETTLE_MS;

    for (bool again;;) {
        json_t *page =
            ask_page(lister, index, previous ? show_string(previous, "cursor") : "", &again, error);

        if (page || !again || clock_now_ms() >= deadline)
            return page;
        clock_sleep_us(ASK_AGAIN_US);
        if (ask_status(lister, error) < 0)
            return NULL;
    }
}

static int gather(struct key_lister *lister, size_t index, struct buffer *keys, struct error *error)
{
    json_t *page = NULL;

    while (!show_flag(page, "last")) {
        json_t *previous = page;

        page = next_page(lister, index, previous, error);
        json_decref(previous);
        if (!page)
            return -1;
        if (!show_flag(page, "resumed"))
            buffer_consume(keys, buffer_length(keys));
        buffer_append(keys, span_of_string(show_string(page, "keys")));
        if (!*show_string(page, "keys") && !show_flag(page, "last"))
            clock_sleep_us(EMPTY_PAGE_US);
    }
    json_decref(page);
    return keys->failed ? error_set(error, "out of memory") : 0;
}

static int print_block_set(struct key_lister *lister, size_t index, struct error *error)
{
    const struct nal_pool *pool = &lister->nalctl->config.cluster.pool;
    struct buffer keys = {0};
    int result = gather(lister, index, &keys, error);
    struct span text = buffer_span(&keys);

    if (result < 0)
        error_prefix(error, "list the keys of %s",
                     address_text(nal_pool_address(pool, index)).text);
    else if (fwrite(text.data, 1, text.length, stdout) < text.length)
        result = error_errno(error, "write the output");
    buffer_free(&keys);
    return result;
}

/* Those that `status` shows on that node, or with "-" on none. */
static int print_node(struct key_lister *lister, const json_t *status, const char *name,
                      struct error *error)
{
    for (size_t index = 0; block_set_in(status, index); index++)
        if (strcmp(show_string(block_set_in(status, index), "node"), name) == 0 &&
            print_block_set(lister, index, error) < 0)
            return -1;
    return 0;
}

/* Node by node, so that one connection will do, and each memcached is crawled once. */
static int print_pool(struct key_lister *lister, struct error *error)
{
    json_t *status = json_incref(lister->status);
    const json_t *nodes = json_object_get(status, "nodes");
    int result = 0;

    for (size_t i = 0; result == 0 && i <= json_array_size(nodes); i++)
        result = print_node(lister, status, show_string(json_array_get(nodes, i), "name"), error);
    json_decref(status);
    return result;
}

static int print_address(struct key_lister *lister, const char *address, struct error *error)
{
    json_t *body = json_pack("{s:s}", "address", address);

    if (!body)
        return error_set(error, "the address is not text");

    json_t *found = nalctl_call(lister->nalctl, "locate", body, NALCTL_CALL_MS, error);
    int result = found ? 0 : -1;

    for (size_t index = 0; result == 0 && block_set_in(lister->status, index); index++)
        if (json_equal(json_object_get(block_set_in(lister->status, index), "address"),
                       json_object_get(found, "address")))
            result = print_block_set(lister, index, error);
    json_decref(found);
    return result;
}

static int run(struct nalctl *nalctl, void *settings, char **operands, struct error *error)
{
    struct key_lister lister = {.nalctl = nalctl, .whole_pool = !operands[0]};
    uint32_t id;

    (void)settings;
    if (getrandom(&id, sizeof id, 0) < 0)
        return error_errno(error, "name the listing");
    lister.id = id;

    int result = ask_status(&lister, error);

    if (result == 0)
        result =
            operands[0] ? print_address(&lister, operands[0], error) : print_pool(&lister, error);
    channel_close(lister.channel);
    json_decref(lister.status);
    return result;
}

const struct nalctl_command nalctl_keys = {
    .name = "keys",
    .operands = "[ADDRESS]",
    .summary = "Print the keys of all block sets or of one, one a line",
    .details = "A blank, a percent sign and any byte that is not printable ASCII are printed as\n"
               "%XX. A key that is there throughout is printed once, even if its block set\n"
               "moves. It asks the agents themselves, at their control port.\n",
    .operands_max = 1,
    .run = run,
};
