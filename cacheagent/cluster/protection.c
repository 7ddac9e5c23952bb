#include "cacheagent/cluster/protection.h"

#include "common/log.h"

void node_protect(struct node *node, const struct key_prefixes *prefixes)
{
    if (key_prefixes_cover(prefixes, &node->protected) &&
        key_prefixes_cover(&node->protected, prefixes))
        return;
    node->protected = *prefixes;
    if (node->engine->ops->protect) {
        node->engine->ops->protect(node->engine, prefixes);
        log_info("prefixes that are protected from eviction: %zu", prefixes->count);
    } else if (prefixes->count) {
        log_warning("the cluster protects keys from eviction, but the %s engine cannot do that",
                    node->engine->ops->name);
    }
}

struct protection_figures node_protection(const struct node *node)
{
    const struct engine_ops *ops = node->engine->ops;

    return ops->protect ? ops->protection(node->engine) : (struct protection_figures){0};
}

void node_report_protection(const struct node *node, json_t *reply)
{
    struct protection_figures figures = node_protection(node);

    if (node->protected.count)
        json_object_set_new(reply, "protection",
                            json_pack("[I, I, I]", (json_int_t)figures.bytes,
                                      (json_int_t)figures.limit, (json_int_t)figures.evictions));
}
