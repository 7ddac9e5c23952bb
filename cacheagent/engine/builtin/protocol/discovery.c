#include "cacheagent/engine/builtin/protocol/discovery.h"

#include "common/endpoint.h"
#include "lookup/nal.h"

/* In the units of store/work.h. */
#define DISCOVERY_WORK_PER_ADDRESS 1024

static bool asks_for_cluster(struct span words)
{
    return span_equal(text_word(&words), SPAN("get")) &&
           span_equal(text_word(&words), SPAN("cluster")) && !text_word(&words).length;
}

/* A line with the list's version, and one with each server as NAME|ADDRESS|PORT. Some clients
 * connect to the name, so that is the address too. */
static void write_list(const struct nal_pool *pool, struct buffer *out)
{
    buffer_append(out, SPAN("1\n"));
    for (uint32_t i = 0; i < pool->count; i++) {
        struct endpoint_text address = address_text(nal_pool_address(pool, i));

        buffer_printf(out, "%s|%s|%u%c", address.text, address.text, pool->port,
                      i + 1 < pool->count ? ' ' : '\n');
    }
}

void discovery_config(struct session_exchange *exchange, const struct text_request *request)
{
    const struct nal_pool *pool = exchange->context->node->pool;
    struct buffer *output = exchange->output, list = {0};

    if (!pool || !asks_for_cluster(request->arguments)) {
        buffer_append(output, TEXT_UNKNOWN);
        return;
    }
    if (pool->count > DISCOVERY_ADDRESSES_MAX) {
        buffer_printf(output, "SERVER_ERROR auto discovery lists at most %d addresses\r\n",
                      DISCOVERY_ADDRESSES_MAX);
        return;
    }
    write_list(pool, &list);
    output->failed |= list.failed;
    *exchange->work += (uint64_t)pool->count * DISCOVERY_WORK_PER_ADDRESS;
    buffer_printf(output, "CONFIG cluster 0 %zu\r\n", buffer_length(&list));
    buffer_append(output, buffer_span(&list));
    buffer_append(output, SPAN("\r\nEND\r\n"));
    buffer_free(&list);
}
