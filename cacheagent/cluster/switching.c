#include "cacheagent/cluster/switching.h"

#include <stdlib.h>
#include <xxhash.h>

#include "cacheagent/cluster/control.h"
#include "cacheagent/cluster/helpers.h"
#include "cacheagent/engine/previous_ops.h"
#include "cacheagent/rules/switch.h"
#include "common/log.h"
#include "common/resolver.h"
#include "common/timer.h"

#define REVIEW_MS 20

struct switching {
    struct node *node;
    const struct engine_previous_ops *ops;
    struct key_server *servers;
    struct previous_tier tier;
    uint64_t fingerprint; /* of all that decides which server has a key */
    enum switch_step step;
    struct switch_debt debt;
    uint64_t reported_serial;
    struct event *review;
    struct resolver *resolver;
    uint32_t looked_up; /* the server whose name was asked for last */
    bool looking_up;
};

int switching_check(const struct agent_config *config, struct error *error)
{
    if (!*config->previous.servers)
        return 0;

    uint32_t count;
    struct key_server *servers = previous_config_servers(&config->previous, &count, error);
    struct resolved found = {.count = 1};

    for (uint32_t i = 0; servers && found.count && i < count; i++)
        if (*servers[i].host)
            resolver_wait(servers[i].host, &found);
    if (!found.count)
        *error = found.failure;

    bool known = servers && found.count;

    free(servers);
    return known ? 0 : config_blame(config->file, "previous", NULL, "servers", error);
}

static void review_debt(struct switching *own)
{
    uint64_t incarnation = own->node->owner.lease.incarnation;

    switch_debt_note(&own->debt, own->debt.owed, incarnation);
    switch_debt_note(&own->debt, own->ops->review(own->node->engine, own->debt.recorded),
                     incarnation);
}

static void on_resolved(struct resolved *found, void *data)
{
    struct switching *own = data;
    struct previous_server *server = &own->tier.servers[own->looked_up];

    own->looking_up = false;
    if (found->count && !resolved_has(found, server->address)) {
        server->address = found->addresses[0];
        log_info("the previous server %s is now at %s", server->label.text,
                 address_text(found->addresses[0]).text);
    }
}

/* The silent servers that have names take turns. */
static void follow_names(struct switching *own)
{
    uint64_t silent = own->ops->report(own->node->engine).silent;

    for (uint32_t i = 1; silent && !own->looking_up && i <= own->tier.count; i++) {
        uint32_t next = (own->looked_up + i) % own->tier.count;

        if (silent & switch_server_bit(next) && *own->servers[next].host) {
            own->looked_up = next;
            own->looking_up = true;
            resolver_ask(own->resolver, own->servers[next].host);
        }
    }
}

/* Writes wait for the record of a debt, and the controller tells of that only in a poll. */
static void on_review(evutil_socket_t fd, short what, void *data)
{
    struct switching *own = data;

    (void)fd, (void)what;
    review_debt(own);
    if (own->debt.recorded != own->debt.owed || own->reported_serial != own->debt.serial)
        control_request_poll(own->node->control);
    follow_names(own);
    if (own->step != SWITCH_DONE)
        timer_set_ms(own->review, REVIEW_MS);
}

static void locate_servers(struct switching *own, const struct key_mapping_settings *hash)
{
    uint64_t sum = XXH64(hash->key_prefix, strlen(hash->key_prefix),
                         (uint64_t)hash->client_hash << 8 | (uint64_t)hash->key_hash);

    for (uint32_t i = 0; i < own->tier.count; i++) {
        const struct key_server *listed = &own->servers[i];
        struct previous_server *server = &own->tier.servers[i];

        server->label = host_text(listed->host, listed->at);
        server->port = listed->at.port;
        server->address =
            *listed->host ? resolver_locate(listed->host, listed->at).address : listed->at.address;
        sum = XXH64(server->label.text, strlen(server->label.text), sum);
    }
    own->fingerprint = sum % INT32_MAX + 1;
}

int switching_open(struct node *node, struct error *error)
{
    const struct previous_settings *settings = &node->config.previous;

    if (!*settings->servers)
        return 0;

    struct switching *own = node->switching = calloc(1, sizeof *own);

    if (!own || !(own->review = evtimer_new(node->base, on_review, own)) ||
        !(own->resolver = resolver_new(node->base, on_resolved, own)))
        return error_set(error, "out of memory");
    own->node = node;
    own->ops = node->engine->ops->previous;
    own->tier.timeout_ms = (int64_t)settings->timeout_ms;
    if (!(own->servers = previous_config_servers(settings, &own->tier.count, error)) ||
        !(own->tier.mapping =
              key_mapping_of_servers(&settings->hash, own->servers, own->tier.count, error)))
        return -1;
    if (!(own->tier.servers = calloc(own->tier.count, sizeof *own->tier.servers)))
        return error_set(error, "out of memory");
    locate_servers(own, &settings->hash);
    timer_set_ms(own->review, REVIEW_MS);
    return own->ops->begin(node->engine, &own->tier, error);
}

void switching_close(struct node *node)
{
    struct switching *own = node->switching;

    if (!own)
        return;
    timer_free(own->review);
    resolver_free(own->resolver);
    key_mapping_free(own->tier.mapping);
    free(own->tier.servers);
    free(own->servers);
    free(own);
    node->switching = NULL;
}

bool switching_is_under_way(const struct node *node)
{
    return node->switching && node->switching->step != SWITCH_DONE;
}

static uint64_t bits_of(const json_t *value)
{
    return (uint64_t)json_integer_value(value);
}

void switching_take_view(struct node *node, const json_t *view)
{
    struct switching *own = node->switching;
    const json_t *state = json_object_get(view, "switch");
    const json_t *debts = json_object_get(state, "debts");
    enum switch_step ordered = SWITCH_WAITING;
    uint64_t in_doubt = bits_of(json_object_get(state, "orphaned"));

    if (!own)
        return;
    switch_step_read(json_string_value(json_object_get(state, "step")), &ordered);
    if (switch_follow(own->step, ordered) != own->step)
        log_info("the switch from the previous tier is in the step %s", switch_step_names[ordered]);
    own->step = switch_follow(own->step, ordered);
    for (size_t i = 0; i < json_array_size(debts); i++)
        in_doubt |= bits_of(json_array_get(json_array_get(debts, i), 1));

    struct switch_conduct conduct = switch_conduct_in(own->step, in_doubt);

    own->ops->take(node->engine, conduct.step, conduct.in_doubt);
    review_debt(own);
}

void switching_answer_poll(struct node *node, const json_t *poll, json_t *reply)
{
    struct switching *own = node->switching;
    const json_t *inherit = json_object_get(poll, "inherit");

    if (!own)
        return;
    if (json_object_get(poll, "recorded"))
        switch_debt_hear(&own->debt, bits_of(json_object_get(poll, "recorded")));
    if (inherit && own->step != SWITCH_DONE)
        own->ops->inherit(node->engine, bits_of(json_array_get(inherit, 1)));
    review_debt(own);
    own->reported_serial = own->debt.serial;

    struct previous_report report = own->ops->report(node->engine);
    struct error hindrance;

    json_object_set_new(
        reply, "switch",
        json_pack("{s:s, s:I, s:I, s:I, s:I, s:I, s:I, s:I, s:s*}", "step",
                  switch_step_names[own->step], "incarnation", (json_int_t)own->debt.incarnation,
                  "serial", (json_int_t)own->debt.serial, "owed", (json_int_t)own->debt.owed,
                  "inherited", json_integer_value(json_array_get(inherit, 0)), "silent",
                  (json_int_t)report.silent, "reads", (json_int_t)report.figures[PREVIOUS_READS],
                  "hits", (json_int_t)report.figures[PREVIOUS_HITS], "cannot_help",
                  helpers_check(node, &hindrance) < 0 ? hindrance.text : NULL));
}

/* The names are those of the first servers, which have the bits to themselves or share them. */
void switching_add_to_hello(const struct node *node, json_t *reply)
{
    const struct switching *own = node->switching;
    json_t *names = own ? json_array() : NULL;

    for (uint32_t i = 0; own && i < own->tier.count && i < SWITCH_SERVER_BITS; i++)
        json_array_append_new(names, json_string(own->tier.servers[i].label.text));
    json_object_set_new(reply, "previous",
                        own ? json_pack("{s:I, s:I, s:o}", "fingerprint",
                                        (json_int_t)own->fingerprint, "count",
                                        (json_int_t)own->tier.count, "servers", names)
                            : json_false());
}

void switching_add_figures(const struct node *node, json_t *figures)
{
    static const char *const fields[PREVIOUS_FIGURE_COUNT] = {
        "switch_reads",     "previous_hits",     "previous_passed",  "previous_fetches",
        "previous_deletes", "previous_failures", "previous_refusals"};
    const struct switching *own = node->switching;

    if (!own)
        return;

    struct previous_report report = own->ops->report(node->engine);

    for (size_t i = 0; i < PREVIOUS_FIGURE_COUNT; i++)
        json_object_set_new(figures, fields[i], json_integer((json_int_t)report.figures[i]));
    json_object_update_new(figures,
                           json_pack("{s:s, s:i}", "step", switch_step_names[own->step],
                                     "previous_silent", __builtin_popcountll(report.silent)));
}
