/* Clocks, links, and the check of each reply. */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/faults/helpers/tier.h"

void tier_trace(const struct tier *tier, const char *format, ...)
{
    va_list arguments;

    if (!tier->tracing)
        return;
    printf("%5" PRId64 " ms: ", tier->now_ms);
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
}

struct helper_time tier_time(const struct tier *tier, const struct tier_clock *clock)
{
    int64_t run_ms = tier->now_ms * clock->rate / 1000000;

    return (struct helper_time){clock->offset_ms + run_ms, run_ms};
}

/* A link that is too full is cut, since it must never lose only some of its messages. */
void tier_send(struct tier *tier, struct tier_helper *helper, struct tier_queue *queue,
               struct tier_message message)
{
    helper->cut |= queue->count == TIER_QUEUE_MAX;
    if (helper->cut)
        return;
    message.due_ms = tier->now_ms + (int64_t)random_below(&tier->random, helper->delay_ms + 1);
    queue->messages[(queue->first + queue->count++) % TIER_QUEUE_MAX] = message;
}

bool tier_receive(struct tier *tier, struct tier_queue *queue, struct tier_message *message)
{
    if (!queue->count || queue->messages[queue->first].due_ms > tier->now_ms)
        return false;
    *message = queue->messages[queue->first];
    queue->first = (queue->first + 1) % TIER_QUEUE_MAX;
    queue->count--;
    return true;
}

void tier_reply(struct tier *tier, struct tier_client *client)
{
    tier_trace(tier, "client %d gets %" PRIu64 " for key %u from %s", (int)(client - tier->clients),
               client->value, client->key, client->helper ? "a helper" : "an owner");
    if (client->value < client->least && !tier->broken)
        tier->broken = "stale read";
    if (client->value > tier->seen[client->key])
        tier->seen[client->key] = client->value;
    client->phase = TIER_IDLE;
}
