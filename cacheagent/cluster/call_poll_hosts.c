/* The part of a poll reply that steering needs: bytes by block set, and load by client host. */
#include <assert.h>
#include <stdlib.h>

#include "cacheagent/cluster/call.h"
#include "cacheagent/cluster/helpers.h"
#include "common/packed.h"

#define WATCHED_MAX 16
#define HOST_ROWS_MAX 256
/* What a request weighs against a byte, in choosing the rows. */
#define REQUEST_BYTES 1024

struct host_row {
    struct client_host group;
    uint64_t figures[TRAFFIC_FIGURE_COUNT];
};

/* One block set, as this node serves it. */
struct host_source {
    const struct node *node;
    struct engine_block_set *set;
    const struct served_clients *table; /* NULL if it has no helpers */
    uint32_t own_host;                  /* 0 unless this node is a helper */
};

static json_t *take_text(struct buffer *text)
{
    json_t *value = text->failed ? NULL : json_stringn(buffer_span(text).data, buffer_length(text));

    buffer_free(text);
    return value;
}

/* A host keeps the name under which it was steered. All other clients of a helper are its own. */
static void name_host(const struct host_source *source, struct client_host *group)
{
    const struct served_client *served =
        source->table ? host_table_find(source->table, group->client) : NULL;

    if (!group->client)
        *group = (struct client_host){.flags = HOST_IS_FIXED};
    else if (served)
        *group = (struct client_host){group->client, served->client.host, 0};
    else if (source->own_host)
        *group = (struct client_host){group->client, source->own_host, 0};
    if (source->own_host ? group->host == source->own_host
                         : helped_is_unheeding(source->node->helpers, group->host))
        group->flags |= HOST_IS_FIXED;
}

static void add_row(struct host_row *sum, const struct host_row *row)
{
    sum->group.flags |= row->group.flags;
    for (size_t i = 0; i < TRAFFIC_FIGURE_COUNT; i++)
        sum->figures[i] += row->figures[i];
}

static int by_host(const void *one, const void *other)
{
    uint32_t a = ((const struct host_row *)one)->group.host,
             b = ((const struct host_row *)other)->group.host;

    return (a > b) - (a < b);
}

/* The row of no host comes last. */
static uint64_t weight_of(const struct host_row *row)
{
    return row->group.host ? 1 + row->figures[TRAFFIC_REQUESTS] * REQUEST_BYTES +
                                 row->figures[TRAFFIC_SENT] + row->figures[TRAFFIC_RECEIVED]
                           : 0;
}

static int heaviest_first(const void *one, const void *other)
{
    return (weight_of(one) < weight_of(other)) - (weight_of(one) > weight_of(other));
}

/* Leaves one row for each host, and sums up the lightest. Returns how many are left. */
static size_t merge_rows(struct host_row *rows, size_t count)
{
    size_t kept = 0;

    qsort(rows, count, sizeof *rows, by_host);
    for (size_t i = 0; i < count; i++) {
        if (kept && rows[kept - 1].group.host == rows[i].group.host)
            add_row(&rows[kept - 1], &rows[i]);
        else
            rows[kept++] = rows[i];
    }
    qsort(rows, kept, sizeof *rows, heaviest_first);
    if (kept <= HOST_ROWS_MAX)
        return kept;
    for (size_t i = HOST_ROWS_MAX; i < kept; i++)
        add_row(&rows[HOST_ROWS_MAX - 1], &rows[i]);
    rows[HOST_ROWS_MAX - 1].group = (struct client_host){.flags = HOST_IS_FIXED};
    return HOST_ROWS_MAX;
}

static void put_rows(const struct host_source *source, const struct client_load *loads,
                     size_t count, struct buffer *text)
{
    struct reach *reach = source->node->reach;
    struct client_host *groups = calloc(count, sizeof *groups);
    struct host_row *rows = calloc(count, sizeof *rows);

    assert(reach->ops->steering);
    if (!groups || !rows)
        count = 0;
    for (size_t i = 0; i < count; i++)
        groups[i].client = loads[i].client;
    if (!source->own_host)
        reach->ops->steering->group(reach, groups, count);
    for (size_t i = 0; i < count; i++) {
        name_host(source, &groups[i]);
        rows[i].group = groups[i];
        memcpy(rows[i].figures, loads[i].figures, sizeof rows[i].figures);
    }
    count = count ? merge_rows(rows, count) : 0;
    for (size_t i = 0; i < count; i++) {
        packed_put(text, rows[i].group.host);
        packed_put(text, rows[i].group.flags);
        for (size_t k = 0; k < TRAFFIC_FIGURE_COUNT; k++)
            packed_put(text, rows[i].figures[k]);
    }
    free(groups);
    free(rows);
}

static json_t *describe(const struct host_source *source, uint32_t index, uint64_t epoch)
{
    struct buffer loads = {0}, text = {0};

    source->set->ops->hosts->take_loads(source->set, &loads);
    source->set->ops->hosts->watch(source->set, true);
    if (buffer_length(&loads))
        put_rows(source, (const void *)loads.data,
                 buffer_length(&loads) / sizeof(struct client_load), &text);
    buffer_free(&loads);
    return json_pack("{s:I, s:I, s:o*}", "index", (json_int_t)index, "epoch", (json_int_t)epoch,
                     "load", take_text(&text));
}

static bool has_number(const json_t *list, size_t most, uint32_t number)
{
    for (size_t i = 0; i < json_array_size(list) && i < most; i++)
        if (json_is_integer(json_array_get(list, i)) &&
            json_integer_value(json_array_get(list, i)) == number)
            return true;
    return false;
}

static json_t *list_helpers(const struct owner_end *end)
{
    const struct served_clients *table = owner_end_table(end);
    json_t *helpers = json_array();

    for (int number = 0; number < HELPERS_MAX; number++) {
        json_t *hosts = json_array();

        for (const struct served_client *each = table->each; each < table->each + table->count;
             each++)
            if (each->helper == number && each->named &&
                !has_number(hosts, SIZE_MAX, each->client.host))
                json_array_append_new(hosts, json_integer(each->client.host));
        if (json_array_size(hosts))
            json_array_append_new(helpers, json_pack("{s:s, s:O}", "node",
                                                     owner_end_helper(end, number)->peer.name,
                                                     "hosts", hosts));
        json_decref(hosts);
    }
    return helpers;
}

static json_t *describe_owned(const struct node_block_set *set)
{
    struct host_source source = {set->node, set->engine_set,
                                 set->helped ? owner_end_table(set->helped) : NULL, 0};
    json_t *object = describe(&source, set->owner_set->index, set->owner_set->epoch);

    if (set->helped)
        json_object_set_new(object, "helpers", list_helpers(set->helped));
    if (set->helped && owner_end_is_busy(set->helped))
        json_object_set_new(object, "steering", json_true());
    return object;
}

static json_t *describe_helping(const struct node *node, struct helping *helping)
{
    static const char *const names[] = {
        [LINK_BYTES_SENT] = "link_sent", [LINK_BYTES_RECEIVED] = "link_received",
        [LINK_ANSWERED] = "answered",    [LINK_PASSED] = "passed",
        [LINK_VALUES] = "values",        [LINK_INVALIDATIONS] = "invalidations"};
    const struct helper_end *end = helping->end;
    struct host_source source = {node, end->context.move.engine_set, &end->table, end->own_host};
    json_t *object = describe(&source, end->context.index, end->context.epoch);
    uint64_t figures[LINK_FIGURE_COUNT];

    node->engine->ops->helpers->report(end->requests, figures);
    json_object_set_new(object, "owner", json_string(end->owner.name));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (names[i])
            json_object_set_new(object, names[i],
                                json_integer((json_int_t)(figures[i] - helping->reported[i])));
    memcpy(helping->reported, figures, sizeof figures);
    return object;
}

static void add_traffic(struct buffer *text, struct node_block_set *set)
{
    uint64_t now[TRAFFIC_FIGURE_COUNT];

    set->engine_set->ops->hosts->traffic(set->engine_set, now);
    if (now[TRAFFIC_SENT] != set->traffic[TRAFFIC_SENT] ||
        now[TRAFFIC_RECEIVED] != set->traffic[TRAFFIC_RECEIVED]) {
        packed_put(text, set->owner_set->index);
        for (size_t i = TRAFFIC_SENT; i <= TRAFFIC_RECEIVED; i++)
            packed_put(text, now[i] - MIN(now[i], set->traffic[i]));
    }
    memcpy(set->traffic, now, sizeof now);
}

void call_poll_add_hosts(struct control_call *call)
{
    struct node *node = call->node;
    const json_t *watch = node->reach->ops->steering ? json_object_get(call->body, "watch") : NULL;
    json_t *hosts = json_array();
    struct buffer traffic = {0};

    for (size_t i = 0; node->engine->ops->hosts && i < node->owner.count; i++) {
        struct node_block_set *set = node->owner.sets[i]->data;

        if (!set || set->target)
            continue;
        add_traffic(&traffic, set);
        if (set->helped || has_number(watch, WATCHED_MAX, set->owner_set->index))
            json_array_append_new(hosts, describe_owned(set));
        else
            set->engine_set->ops->hosts->watch(set->engine_set, false);
    }
    for (size_t i = 0; i < node->helpers->helping_count; i++)
        json_array_append_new(hosts, describe_helping(node, &node->helpers->helping[i]));
    if (buffer_length(&traffic))
        json_object_set_new(call->reply, "traffic", take_text(&traffic));
    if (json_array_size(hosts))
        json_object_set(call->reply, "hosts", hosts);
    json_decref(hosts);
}
