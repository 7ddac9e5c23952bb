/*
 * Usage: agent-call KEY_FILE ADDRESS:PORT
 *
 * Stands in for a controller. Each line of input is a call to the agent, as a JSON object with its
 * `op`, and is answered by a line with the reply.
 */
#include <stdio.h>
#include <stdlib.h>

#include "common/channel.h"
#include "common/log.h"

#define CALL_TIMEOUT_MS 60000

static void on_reply(json_t *body, const char *failure, void *base)
{
    json_t *line = failure ? json_pack("{s:s}", "error", failure) : json_incref(body);

    if (json_dumpf(line, stdout, JSON_COMPACT) < 0 || puts("") < 0 || fflush(stdout) != 0)
        exit(EXIT_FAILURE);
    json_decref(line);
    event_base_loopbreak(base);
}

static void on_closed(struct channel *channel, const char *cause, void *data)
{
    (void)channel, (void)data;
    log_error("%s", cause);
    exit(EXIT_FAILURE);
}

int main(int count, char **words)
{
    static const struct channel_handlers handlers = {.closed = on_closed};
    struct event_base *base = event_base_new();
    struct error error = {"usage: agent-call KEY_FILE ADDRESS:PORT"};
    struct keyring keyring;
    struct channel *channel;
    struct endpoint agent;
    struct tls *tls;

    if (count != 3 || keyring_read(words[1], &keyring, &error) < 0 ||
        endpoint_parse(words[2], 0, &agent, &error) < 0 ||
        !(tls = tls_new(&keyring, TLS_CONTROL_PROTOCOL, &error)) ||
        !(channel = channel_connect(base, tls, 0, agent, &handlers, NULL, &error))) {
        log_fatal("agent-call", &error);
        return EXIT_FAILURE;
    }
    for (json_t *call; (call = json_loadf(stdin, JSON_DISABLE_EOF_CHECK, NULL));
         json_decref(call)) {
        channel_call(channel, json_string_value(json_object_get(call, "op")), json_copy(call),
                     CALL_TIMEOUT_MS, on_reply, base);
        event_base_dispatch(base);
    }
    return EXIT_SUCCESS;
}
