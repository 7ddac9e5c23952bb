/*
 * The link between a helper and its owner. Each frame that is read must be written back the same,
 * and is then given to a real end of each kind. The helper's end has a client, whose requests are a
 * few reads of one key and then the input itself. The worker is locked out meanwhile.
 */
#include <sys/socket.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/helper/borrower.h"
#include "cacheagent/engine/builtin/helper/lender.h"
#include "cacheagent/engine/builtin/serve/control.h"
#include "cacheagent/engine/builtin/serve/request_path.h"
#include "cacheagent/engine/builtin/serve/workers.h"
#include "common/quantity.h"
#include "tests/fuzz/fuzz.h"

static struct workers *workers;
static struct tls *tls;
static struct error error;

static void check_rewriting(struct span input)
{
    struct relay_frame frame;

    for (struct span rest = input; relay_frame_take(&rest, &frame, &error) > 0; input = rest) {
        struct buffer again = {0};

        relay_frame_put(&again, &frame);
        FUZZ_CHECK(
            span_equal(buffer_span(&again), span_of(input.data, input.length - rest.length)));
        buffer_free(&again);
    }
}

static void add_client(struct serve_block_set *set, int fd, struct span requests)
{
    struct connection *connection = connection_new(set, fd, set->at, request_path_ready);

    FUZZ_CHECK(connection);
    buffer_append(&connection->conversation.input, SPAN("get k k k k k a\r\n"));
    buffer_append(&connection->conversation.input, requests);
    connection->conversation.runnable = true;
    request_path_resume(connection);
}

/* Whatever it is given, an end sends only sound frames. */
static void feed(struct engine_link *link, struct span input)
{
    struct relay_frame frame;

    while (!link->broken && relay_frame_take(&input, &frame, &error) > 0) {
        if (link->role->frame(link, &frame, &error) < 0)
            relay_link_break(link, error.text);
        link->role->round(link);
        for (struct span sent = buffer_span(&link->output); sent.length;)
            FUZZ_CHECK(relay_frame_take(&sent, &frame, &error) == 1);
        buffer_free(&link->output);
    }
}

static void run_end(bool helps, struct span input)
{
    struct serve_settings settings = {.at = {INADDR_LOOPBACK, 0}};
    struct engine_link_settings link_settings = {.silence_ms = 1000, .broken_fd = -1};
    struct serve_block_set *set = serve_open(workers, &settings, &error);
    int fds[2];

    FUZZ_CHECK(set && socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds) == 0);
    worker_lock(set->worker);

    struct tls_socket socket = {fds[0], tls_session(tls, &error)};
    struct engine_link *link =
        (helps ? borrower_open : lender_open)(set, socket, &link_settings, &error);

    FUZZ_CHECK(link);
    set->running = true;
    if (helps)
        add_client(set, fds[1], input);
    else
        close(fds[1]);
    feed(link, input);
    set->running = false;
    relay_link_free(link);
    worker_unlock(set->worker);
    serve_drop(set);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct workers_settings settings = {
        .threads = 1, .memory = 64 * MIB, .item_max = KIB, .buffer_memory = 64 * MIB};

    if (!workers) {
        workers = workers_start(&settings, &error);
        tls = tls_new(&(struct keyring){.count = 1}, HELPER_LINK_PROTOCOL, &error);
        FUZZ_CHECK(workers && tls);
        workers_set_lease(workers, &permit_for_ever);
    }
    check_rewriting(span_of(data, size));
    run_end(false, span_of(data, size));
    run_end(true, span_of(data, size));
    return 0;
}
