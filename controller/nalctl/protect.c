#include <stdio.h>

#include "common/clock.h"
#include "common/key_prefixes.h"
#include "controller/nalctl/command.h"
#include "controller/nalctl/output.h"
#include "controller/nalctl/protection.h"

#define ASK_AGAIN_US 20000

static json_t *ask_status(struct nalctl *nalctl, struct error *error)
{
    return nalctl_call(nalctl, "status", json_pack("{s:b}", "block_sets", false), NALCTL_CALL_MS,
                       error);
}

/* The name of a node that is up and does not have the latest prefixes, or NULL. */
static const char *find_pending(const json_t *status)
{
    const json_t *node;

    for (size_t i = 0; (node = json_array_get(json_object_get(status, "nodes"), i)); i++)
        if (strcmp(show_string(node, "protection"), "pending") == 0)
            return show_string(node, "name");
    return NULL;
}

/* Whoever protects a prefix may start to write at once, and count on it. */
static json_t *await_nodes(struct nalctl *nalctl, struct error *error)
{
    int64_t deadline = clock_now_ms() + NALCTL_CALL_MS;
    json_t *status = ask_status(nalctl, error);

    while (find_pending(status) && clock_now_ms() < deadline) {
        json_decref(status);
        clock_sleep_us(ASK_AGAIN_US);
        status = ask_status(nalctl, error);
    }
    if (!find_pending(status))
        return status;
    error_format(error, "the order stands, but has not reached %s yet; see nalctl status",
                 find_pending(status));
    json_decref(status);
    return NULL;
}

static int set_protected(struct nalctl *nalctl, const char *prefix, bool protected,
                         struct error *error)
{
    if (key_prefix_check(span_of_string(prefix), error) < 0 ||
        nalctl_order(nalctl, "protect",
                     json_pack("{s:s, s:b}", "prefix", prefix, "protected", protected), error) < 0)
        return -1;

    json_t *status = await_nodes(nalctl, error);

    if (status)
        printf("keys that begin with %s are %s\n", prefix,
               protected ? "protected" : "no longer protected by that prefix");
    show_warnings_of(status, protection_add_warnings);
    json_decref(status);
    return status ? 0 : -1;
}

static int protect(struct nalctl *nalctl, void *settings, char **operands, struct error *error)
{
    (void)settings;
    return set_protected(nalctl, operands[0], true, error);
}

static int unprotect(struct nalctl *nalctl, void *settings, char **operands, struct error *error)
{
    (void)settings;
    return set_protected(nalctl, operands[0], false, error);
}

const struct nalctl_command nalctl_protect = {
    .name = "protect",
    .operands = "PREFIX",
    .summary = "Keep the items whose keys begin with a prefix from eviction",
    .details = "It covers items that are stored already. They still expire, and can be deleted\n"
               "or flushed. Beyond a node's protected_percent of its memory, the oldest unused\n"
               "ones are evicted. The prefix is plain text, and nalctl status lists them all.\n",
    .operands_min = 1,
    .operands_max = 1,
    .run = protect,
};

const struct nalctl_command nalctl_unprotect = {
    .name = "unprotect",
    .operands = "PREFIX",
    .summary = "Take a prefix off the list of protected ones",
    .operands_min = 1,
    .operands_max = 1,
    .run = unprotect,
};
