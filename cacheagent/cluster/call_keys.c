/* One page of a block set's keys, for nalctl. */
#include "cacheagent/cluster/block_set.h"
#include "cacheagent/cluster/call.h"

#define CURSOR_MAX 256

static int reply_with_page(struct control_call *call, const struct key_page *page, bool last)
{
    char next[PERCENT_ENCODED_MAX(CURSOR_MAX)];
    struct span keys = buffer_span(&page->keys);

    if (!page->keys.failed && !page->next.failed && buffer_length(&page->next) <= CURSOR_MAX) {
        size_t length = percent_encode(next, buffer_span(&page->next), PERCENT_READABLE) - next;

        call->reply = json_pack("{s:s%, s:s%, s:b, s:b}", "keys", keys.data, keys.length, "cursor",
                                next, length, "resumed", page->resumed, "last", last);
    }
    return call->reply ? 0 : error_set(&call->error, "out of memory");
}

int call_keys(struct control_call *call)
{
    char cursor[CURSOR_MAX];
    const char *text = call_text(call, call->body, "cursor", PERCENT_ENCODED_MAX(CURSOR_MAX) + 1);
    struct key_page page = {.listing = call_field(call, "listing"),
                            .whole_node = json_is_true(json_object_get(call->body, "whole_node"))};
    const struct node_block_set *set =
        node_block_set_find(call->node, call_index(call, json_object_get(call->body, "index")));

    if (call->malformed)
        return -1;

    ssize_t length = percent_decode(span_of_string(text), cursor, sizeof cursor);

    if (length < 0)
        return error_set(&call->error, "the cursor is malformed");
    /* One that is arriving lacks keys. */
    if (!set || set->target) {
        call->reply = json_pack("{s:b}", "absent", true);
        return 0;
    }
    page.cursor = span_of(cursor, length);

    enum engine_progress progress =
        set->engine_set->ops->list_keys(set->engine_set, &page, &call->error);
    int result =
        progress == ENGINE_FAILED ? -1 : reply_with_page(call, &page, progress == ENGINE_DONE);

    buffer_free(&page.keys);
    buffer_free(&page.next);
    return result;
}
