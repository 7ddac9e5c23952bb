#include "cacheagent/rules/host_table.h"

#include <assert.h>

static bool overlap(struct ip_prefix one, struct ip_prefix other)
{
    return prefix_meets(one, other.network, prefix_last(other));
}

static bool meets(struct client_list list, struct ip_prefix prefix)
{
    for (size_t i = 0; i < list.count; i++)
        if (overlap(list.items[i].prefix, prefix))
            return true;
    return false;
}

static const struct served_client *find(const struct served_clients *table, struct ip_prefix prefix)
{
    for (size_t i = 0; i < table->count; i++)
        if (overlap(table->each[i].client.prefix, prefix))
            return &table->each[i];
    return NULL;
}

const struct served_client *host_table_find(const struct served_clients *table, uint32_t client)
{
    return find(table, prefix_of_address(client));
}

static bool is_named(const struct host_order *order, struct client_prefix client)
{
    for (size_t i = 0; i < order->host_count; i++)
        if (order->hosts[i] == client.host)
            return true;
    return meets(order->wanted, client.prefix);
}

static void begin_step(struct steering_step *step, int helper, bool to_helper)
{
    step->helper = helper;
    step->to_helper = to_helper;
    step->last = false;
    step->count = 0;
}

void host_table_empty(const struct served_clients *table, int helper, struct steering_step *step)
{
    begin_step(step, helper, false);
    step->last = true;
    for (size_t i = 0; i < table->count; i++)
        if (table->each[i].helper == helper)
            step->clients[step->count++] = table->each[i].client;
}

static bool plan_recall(const struct served_clients *table, const struct host_order *order,
                        int helper, struct steering_step *step)
{
    bool keeps_some = false;

    begin_step(step, helper, false);
    for (const struct served_client *each = table->each; each < table->each + table->count;
         each++) {
        if (each->helper != helper)
            continue;
        if (!each->own && (is_named(order, each->client) || meets(order->own, each->client.prefix)))
            step->clients[step->count++] = each->client;
        else
            keeps_some |= each->named;
    }
    if (!keeps_some || order->emptied & 1U << helper)
        host_table_empty(table, helper, step);
    return step->count;
}

/* False if the table has no room for all. */
static bool add_owners(const struct served_clients *table, struct client_list list,
                       struct steering_step *step)
{
    for (const struct client_prefix *each = list.items; each < list.items + list.count; each++) {
        if (find(table, each->prefix) || meets(steering_step_clients(step), each->prefix))
            continue;
        if (table->count + step->count == STEERED_PREFIXES_MAX)
            return false;
        step->clients[step->count++] = *each;
    }
    return true;
}

static bool plan_give(const struct served_clients *table, const struct host_order *order,
                      struct steering_step *step)
{
    begin_step(step, order->to, true);
    return add_owners(table, order->wanted, step) && step->count &&
           add_owners(table, order->own, step);
}

bool host_table_plan(struct served_clients *table, const struct host_order *order,
                     struct steering_step *step)
{
    for (struct served_client *each = table->each; each < table->each + table->count; each++)
        if (each->own && is_named(order, each->client))
            each->named = each->helper == order->to;
    for (int helper = 0; helper < HELPERS_MAX; helper++)
        if (helper != order->to && plan_recall(table, order, helper, step))
            return true;
    return order->to != HOST_TABLE_OWNER && plan_give(table, order, step);
}

bool host_table_allows(const struct served_clients *table, const struct steering_step *step)
{
    if (step->to_helper && (step->last || table->count + step->count > STEERED_PREFIXES_MAX))
        return false;
    for (size_t i = 0; i < step->count; i++) {
        struct ip_prefix prefix = step->clients[i].prefix;
        const struct served_client *found = find(table, prefix);
        bool is_there =
            found && found->helper == step->helper && prefix_equal(found->client.prefix, prefix);

        if ((step->to_helper ? found != NULL : !is_there) ||
            meets((struct client_list){step->clients, i}, prefix))
            return false;
    }
    return true;
}

void host_table_apply(struct served_clients *table, const struct host_order *order,
                      const struct steering_step *step)
{
    assert(host_table_allows(table, step));
    for (const struct client_prefix *each = step->clients; each < step->clients + step->count;
         each++) {
        const struct served_client *found = find(table, each->prefix);

        if (found)
            table->each[found - table->each] = table->each[table->count - 1];
        else
            table->each[table->count] = (struct served_client){
                *each, step->helper, meets(order->own, each->prefix), is_named(order, *each)};
        table->count += found ? -1 : 1;
    }
}
