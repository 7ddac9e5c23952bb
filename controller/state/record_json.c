#include "controller/state/record_json.h"
#include "controller/state/switch_json.h"

#include <stdio.h>
#include <stdlib.h>

#define RECORD_FAMILY "nal-state-"
#define RECORD_FORMAT RECORD_FAMILY "1"

static const char *const standings[] = {
    [MEMBERSHIP_MEMBER] = "member",
    [MEMBERSHIP_CANDIDATE] = "candidate",
    [MEMBERSHIP_REMOVED] = "removed",
};

static json_t *encode_member(const struct cluster_entry *entry)
{
    return json_pack("{s:s, s:s, s:I, s:s*}", "name", entry->name, "address",
                     endpoint_text(entry->address).text, "incarnation",
                     (json_int_t)entry->incarnation, "zone", *entry->zone ? entry->zone : NULL);
}

/* The field is absent if there are none. A view that has lost them for want of memory would end
 * their protection, so it is given up. */
static json_t *with_prefixes(json_t *head, const struct key_prefixes *prefixes)
{
    if (!prefixes || !prefixes->count ||
        json_object_set_new(head, "protected", key_prefixes_encode(prefixes)) == 0)
        return head;
    json_decref(head);
    return NULL;
}

static json_t *encode_head(const struct cluster_view *view, json_t *nodes)
{
    return json_pack("{s:I, s:I, s:I, s:I, s:o}", "term", (json_int_t)view->term, "version",
                     (json_int_t)view->version, "lease_ms", (json_int_t)view->lease_ms, "seed",
                     (json_int_t)view->seed, "nodes", nodes);
}

/* A list that lacks one element would be a valid list with another meaning, so it is given up. */
static json_t *append(json_t *array, json_t *element)
{
    if (json_array_append_new(array, element) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *view_encode(const struct cluster *cluster)
{
    struct cluster_view head = {.term = cluster->term,
                                .version = cluster->version,
                                .lease_ms = cluster->settings.lease_ms,
                                .seed = cluster->seed};
    json_t *nodes = json_array();

    for (uint32_t i = 0; i < cluster->node_count; i++)
        if (cluster_is_member(&cluster->nodes[i]))
            nodes = append(nodes, encode_member(&cluster->nodes[i].entry));
    return switch_json_add(with_prefixes(encode_head(&head, nodes), &cluster->protected),
                           &cluster->warm_switch);
}

static int decode_entry(json_t *object, struct cluster_entry *entry, struct error *error)
{
    const char *name, *address, *host = "", *zone = "", *membership = standings[MEMBERSHIP_MEMBER];
    json_int_t incarnation;
    json_error_t fault;
    int drained = 0;

    entry->capacity = 1;
    if (json_unpack_ex(object, &fault, 0, "{s:s, s:s, s:I, s?F, s?s, s?b, s?s, s?s}", "name", &name,
                       "address", &address, "incarnation", &incarnation, "capacity",
                       &entry->capacity, "standing", &membership, "drained", &drained, "host",
                       &host, "zone", &zone) < 0)
        return error_set(error, "%s", fault.text);
    if (config_check_name(name, error) < 0 || (*host && host_check_name(host, error) < 0) ||
        (*zone && config_check_name(zone, error) < 0) ||
        endpoint_parse(address, 0, &entry->address, error) < 0)
        return -1;
    if (incarnation < 0 || entry->capacity <= 0)
        return error_set(error, "the incarnation or capacity is out of range");
    snprintf(entry->name, sizeof entry->name, "%s", name);
    snprintf(entry->host, sizeof entry->host, "%s", host);
    snprintf(entry->zone, sizeof entry->zone, "%s", zone);
    entry->incarnation = (uint64_t)incarnation;
    entry->drained = drained;
    for (size_t i = 0; i < COUNT_OF(standings); i++) {
        entry->membership = (enum node_membership)i;
        if (strcmp(membership, standings[i]) == 0)
            return 0;
    }
    return error_set(error, "unknown standing '%.32s'", membership);
}

static int decode_prefixes(const json_t *array, struct cluster_view *view, struct error *error)
{
    if (!array)
        return 0;
    if (!(view->protected = calloc(1, sizeof *view->protected)))
        return error_set(error, "out of memory");
    return key_prefixes_decode(array, view->protected, error);
}

int view_decode(json_t *object, struct cluster_view *view, struct error *error)
{
    json_int_t term, version, lease_ms, seed;
    json_error_t fault;
    json_t *nodes;

    *view = (struct cluster_view){0};
    if (json_unpack_ex(object, &fault, 0, "{s:I, s:I, s:I, s:I, s:o}", "term", &term, "version",
                       &version, "lease_ms", &lease_ms, "seed", &seed, "nodes", &nodes) < 0)
        return error_set(error, "%s", fault.text);
    if (term < 0 || term > CLUSTER_TERM_MAX || version < 0 || lease_ms < 0 || lease_ms > INT32_MAX)
        return error_set(error, "the term, version or lease is out of range");
    if (json_array_size(nodes) == 0 || json_array_size(nodes) > CLUSTER_NODES_MAX)
        return error_set(error, "nodes is not a list of 1 to %d", CLUSTER_NODES_MAX);
    *view = (struct cluster_view){.term = term, .version = version, .lease_ms = lease_ms};
    view->seed = seed;
    if (!(view->nodes = calloc(json_array_size(nodes), sizeof *view->nodes)))
        return error_set(error, "out of memory");
    for (; view->node_count < json_array_size(nodes); view->node_count++)
        if (decode_entry(json_array_get(nodes, view->node_count), &view->nodes[view->node_count],
                         error) < 0)
            return error_wrap(error, "node %u", view->node_count + 1);
    if (switch_json_read(object, view, error) < 0)
        return -1;
    return decode_prefixes(json_object_get(object, "protected"), view, error);
}

static json_t *encode_entry(const struct cluster_entry *entry)
{
    return json_pack("{s:s, s:s, s:I, s:f, s:s, s:b, s:s*, s:s*}", "name", entry->name, "address",
                     endpoint_text(entry->address).text, "incarnation",
                     (json_int_t)entry->incarnation, "capacity", entry->capacity, "standing",
                     standings[entry->membership], "drained", entry->drained, "host",
                     *entry->host ? entry->host : NULL, "zone", *entry->zone ? entry->zone : NULL);
}

char *record_encode(const struct cluster *cluster, const struct nal_pool *pool, json_t *events,
                    struct error *error)
{
    struct cluster_record record;
    json_t *nodes, *pins, *root;
    char *text;

    if (cluster_take_record(cluster, &record, error) < 0) {
        json_decref(events);
        return NULL;
    }
    nodes = json_array();
    pins = json_array();
    for (uint32_t i = 0; i < record.view.node_count; i++)
        nodes = append(nodes, encode_entry(&record.view.nodes[i]));
    for (uint32_t i = 0; i < record.pin_count; i++)
        pins = append(pins, json_integer(record.pins[i]));
    root = json_pack(
        "{s:s, s:s, s:I, s:i, s:o, s:b, s:b, s:I, s:o}", "format", RECORD_FORMAT, "network",
        address_text(pool->network).text, "addresses", (json_int_t)pool->count, "port", pool->port,
        "view",
        switch_json_add(with_prefixes(encode_head(&record.view, nodes), record.view.protected),
                        &cluster->warm_switch),
        "settled", record.settled, "paused", record.paused, "moves_done",
        (json_int_t)record.moves_done, "pins", pins);
    json_object_set_new(root, "events", events);
    text = root ? json_dumps(root, JSON_INDENT(1)) : NULL;
    json_decref(root);
    cluster_record_free(&record);
    if (!text)
        error_format(error, "out of memory");
    return text;
}

static int check_origin(json_t *root, const struct nal_pool *pool, struct error *error)
{
    const char *format, *network;
    json_int_t addresses, port;

    if (json_unpack(root, "{s:s}", "format", &format) < 0)
        return error_set(error, "this is not a controller's saved state");
    if (strcmp(format, RECORD_FORMAT) != 0)
        return error_set(error, "its format is '%.32s', and this version reads " RECORD_FORMAT,
                         format);
    if (json_unpack(root, "{s:s, s:I, s:I}", "network", &network, "addresses", &addresses, "port",
                    &port) < 0)
        return error_set(error, "it names no pool");
    if (strcmp(network, address_text(pool->network).text) != 0 || addresses != pool->count ||
        port != pool->port)
        return error_set(error,
                         "it is for another pool (%.16s, %lld address%s, port %lld), and a change "
                         "of pool sends keys to other addresses, so restore the [cluster] "
                         "section, or stop every agent first",
                         network, COUNTED_ES(addresses), port);
    return 0;
}

static int decode_pins(json_t *pins, const struct nal_pool *pool, struct cluster_record *record,
                       struct error *error)
{
    if (!(record->pins = calloc(json_array_size(pins) + 1, sizeof *record->pins)))
        return error_set(error, "out of memory");
    for (; record->pin_count < json_array_size(pins); record->pin_count++) {
        json_t *pin = json_array_get(pins, record->pin_count);

        if (!json_is_integer(pin) || (uint64_t)json_integer_value(pin) >= pool->count)
            return error_set(error, "a pin is outside the pool");
        record->pins[record->pin_count] = (uint32_t)json_integer_value(pin);
    }
    return 0;
}

static int decode_root(json_t *root, const struct nal_pool *pool, struct cluster_record *record,
                       struct error *error)
{
    json_t *view, *pins;
    json_int_t moves_done;
    json_error_t fault;
    int settled, paused;

    if (check_origin(root, pool, error) < 0)
        return -1;
    if (json_unpack_ex(root, &fault, 0, "{s:o, s:b, s:b, s:I, s:o}", "view", &view, "settled",
                       &settled, "paused", &paused, "moves_done", &moves_done, "pins", &pins) < 0)
        return error_set(error, "%s", fault.text);
    record->settled = settled;
    record->paused = paused;
    record->moves_done = (uint64_t)moves_done;
    return view_decode(view, &record->view, error) < 0 ? -1
                                                       : decode_pins(pins, pool, record, error);
}

int record_decode(struct span text, const struct nal_pool *pool, struct cluster_record *record,
                  struct error *error)
{
    json_error_t fault;
    json_t *root = json_loadb(text.data, text.length, JSON_REJECT_DUPLICATES, &fault);
    int result;

    *record = (struct cluster_record){0};
    if (!root)
        return error_set(error, "line %d: %s", fault.line, fault.text);
    result = decode_root(root, pool, record, error);
    json_decref(root);
    return result;
}

static void forget_orders(json_t *root)
{
    json_t *nodes = json_object_get(json_object_get(root, "view"), "nodes"), *node;

    json_object_del(root, "pins");
    json_object_del(root, "paused");
    for (size_t i = 0; (node = json_array_get(nodes, i)); i++) {
        json_object_del(node, "drained");
        json_object_del(node, "capacity");
    }
}

/* This lists the fields whose saving may wait, so that a field which is added later is saved at
 * once by default. */
enum record_change record_compare(const char *old, const char *fresh)
{
    json_t *before = json_loads(old, 0, NULL), *after = json_loads(fresh, 0, NULL);
    enum record_change change = RECORD_CHANGE_COUNT;

    json_object_del(before, "moves_done");
    json_object_del(after, "moves_done");
    json_object_del(before, "events");
    json_object_del(after, "events");
    if (!json_equal(before, after)) {
        forget_orders(before);
        forget_orders(after);
        change = json_equal(before, after) ? RECORD_CHANGE_ORDERS : RECORD_CHANGE_MEMBERS;
    }
    json_decref(before);
    json_decref(after);
    return change;
}

bool record_is_recognised(struct span text)
{
    json_t *root = json_loadb(text.data, text.length, 0, NULL);
    const char *format = json_string_value(json_object_get(root, "format"));
    bool ours = format && strncmp(format, RECORD_FAMILY, strlen(RECORD_FAMILY)) == 0;

    json_decref(root);
    return ours;
}
