#include "controller/daemon/standby_calls.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/packed.h"
#include "controller/core/standby.h"

static json_t *encode_order(const struct controller *controller, enum cluster_action_kind kind,
                            const struct cluster_copy_number *copy)
{
    const struct cluster_block_set *set = &controller->cluster->sets[copy->index];
    const struct cluster_entry *holder;

    if (kind != ACTION_BEGIN_COPIES)
        return json_pack("[I, I]", (json_int_t)copy->index, (json_int_t)copy->number);
    holder = &controller->cluster->nodes[set->copy.node].entry;
    return json_pack("{s:I, s:I, s:I, s:s, s:I, s:I}", "index", (json_int_t)copy->index, "epoch",
                     (json_int_t)set->epoch, "number", (json_int_t)copy->number, "to", holder->name,
                     "incarnation", (json_int_t)holder->incarnation, "move_port",
                     controller->links[set->copy.node]->move_port);
}

static void on_ordered(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;

    if (!body)
        link_fail(link, failure);
    else if (failure)
        log_warning("%s refuses an order about standbys: %s",
                    link->controller->cluster->nodes[link->node].entry.name, failure);
}

/* Reads a packed text of indexes and numbers. The caller frees the result, which is NULL if the
 * text is malformed or there is no memory. */
static struct cluster_copy_number *read_numbers(const json_t *text, uint32_t block_sets,
                                                size_t *count)
{
    struct span rows = span_of(json_string_value(text), json_string_length(text));
    struct cluster_copy_number *copies = calloc(rows.length / 2 + 1, sizeof *copies);
    bool valid = json_is_string(text);
    uint64_t index = 0;

    for (*count = 0; copies && valid && rows.length; ++*count) {
        valid = packed_take(&rows, &index) && index < block_sets &&
                packed_take(&rows, &copies[*count].number);
        copies[*count].index = (uint32_t)index;
    }
    if (valid)
        return copies;
    free(copies);
    return NULL;
}

static void on_testimony(json_t *body, const char *failure, void *data)
{
    struct agent_link *link = data;
    struct cluster *cluster = link->controller->cluster;
    struct cluster_testimony testimony = {
        .incarnation = (uint64_t)json_integer_value(json_object_get(body, "incarnation"))};
    struct cluster_copy_number *records = read_numbers(
        json_object_get(body, "revoked"), cluster->settings.block_sets, &testimony.record_count);

    if (failure || !records) {
        link_fail(link, failure ? failure : "its list of revoked copies is malformed");
    } else {
        testimony.records = records;
        cluster_on_testimony(cluster, link->node, &testimony, clock_now_ms());
        controller_wake(link->controller);
    }
    free(records);
}

void standby_calls_send(struct agent_link *link, const struct cluster_action *action)
{
    const char *op = action->kind == ACTION_BEGIN_COPIES ? "begin_copies"
                     : action->kind == ACTION_END_COPIES ? "end_copies"
                                                         : "discard_copies";
    json_t *copies;

    if (action->kind == ACTION_TESTIFY) {
        channel_call(link->channel, "testify", NULL, LINK_CALL_MS, on_testimony, link);
        return;
    }
    copies = json_array();
    for (size_t i = 0; i < action->copy_count; i++)
        json_array_append_new(copies,
                              encode_order(link->controller, action->kind, &action->copies[i]));
    channel_call(link->channel, op,
                 json_pack("{s:o, s:I}", "copies", copies, "rate",
                           (json_int_t)link->controller->cluster->settings.move_rate),
                 LINK_CALL_MS, on_ordered, link);
}

/* Whatever is missing for want of memory only keeps a copy from being promoted. */
json_t *standby_calls_add_testimony(const struct cluster *cluster,
                                    const struct cluster_action *action, json_t *body)
{
    uint64_t heard[CLUSTER_NODES_MAX + 1];
    json_t *witnesses = NULL;

    for (size_t i = 0; i < action->pair_count; i++) {
        uint32_t index = action->pairs[i].index;

        if (cluster->sets[index].copy.node != action->node)
            continue;
        json_array_append_new(json_array_get(json_object_get(body, "block_sets"), i),
                              json_integer((json_int_t)cluster_revoked_number(cluster, index)));
        witnesses = witnesses ? witnesses : json_array();
    }
    if (!witnesses)
        return body;
    for (size_t i = cluster_list_witnesses(cluster, heard); i-- > 0;)
        json_array_append_new(witnesses, json_integer((json_int_t)heard[i]));
    json_object_set_new(body, "witnesses", witnesses);
    return body;
}

void standby_calls_on_revoke(struct agent_link *link, uint64_t id, const json_t *body)
{
    struct cluster *cluster = link->controller->cluster;
    uint64_t incarnation = (uint64_t)json_integer_value(json_object_get(body, "incarnation"));
    size_t count, recorded = 0;
    struct cluster_copy_number *copies =
        read_numbers(json_object_get(body, "copies"), cluster->settings.block_sets, &count);

    while (copies && recorded < count &&
           cluster_on_revoke(cluster, link->node, incarnation, copies[recorded]))
        recorded++;
    if (!copies)
        channel_refuse(link->channel, id, "copies must be a packed text of indexes and numbers");
    else if (recorded < count)
        channel_refuse(link->channel, id, "that incarnation is fenced");
    else
        channel_reply(link->channel, id, NULL);
    free(copies);
}
