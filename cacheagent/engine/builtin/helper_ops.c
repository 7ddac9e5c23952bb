/* The builtin engine's helpers, as the agent sees them. The work is done in helper/. */
#include "cacheagent/engine/builtin/builtin_internal.h"
#include "cacheagent/engine/builtin/helper/borrower.h"
#include "cacheagent/engine/builtin/helper/lender.h"

typedef struct engine_link *link_opener(struct serve_block_set *set, struct tls_socket socket,
                                        const struct engine_link_settings *settings,
                                        struct error *error);

static struct engine_link *open_link(link_opener *opener, struct engine_block_set *set,
                                     struct tls_socket socket,
                                     const struct engine_link_settings *settings,
                                     struct error *error)
{
    struct serve_block_set *served = builtin_serve_set(set);

    shift_cancel(served);
    worker_lock(served->worker);

    struct engine_link *link = opener(served, socket, settings, error);

    worker_unlock(served->worker);
    if (link)
        LIST_INSERT_HEAD(&((struct builtin_block_set *)set)->links, link, siblings);
    else
        tls_socket_close(socket);
    return link;
}

static struct engine_link *help(struct engine_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error)
{
    return open_link(borrower_open, set, socket, settings, error);
}

static struct engine_link *lend(struct engine_block_set *set, struct tls_socket socket,
                                const struct engine_link_settings *settings, struct error *error)
{
    return open_link(lender_open, set, socket, settings, error);
}

static int check(struct engine_link *link, struct error *error)
{
    return link->broken ? error_set(error, "%s", link->cause.text) : 0;
}

static void report(struct engine_link *link, uint64_t figures[LINK_FIGURE_COUNT])
{
    for (size_t i = 0; i < LINK_FIGURE_COUNT; i++)
        figures[i] = atomic_load_explicit(&link->figures[i], memory_order_relaxed);
}

static bool end_link(struct engine_link *link, bool at_once)
{
    struct worker *worker = link->set->worker;

    worker_lock(worker);

    bool done = link->role->end(link) || at_once;

    if (done) {
        LIST_REMOVE(link, siblings);
        relay_link_free(link);
    }
    worker_unlock(worker);
    return done;
}

static enum engine_progress end(struct engine_link *link)
{
    return end_link(link, false) ? ENGINE_DONE : ENGINE_PENDING;
}

void builtin_drop_links(struct engine_block_set *set)
{
    struct engine_link *each = LIST_FIRST(&((struct builtin_block_set *)set)->links), *next;

    /* Were it still running, the end of a link would release replies that wait for its helper. */
    if (each)
        serve_stop(builtin_serve_set(set));
    for (; each; each = next) {
        next = LIST_NEXT(each, siblings);
        end_link(each, true);
    }
}

const struct engine_helper_ops builtin_helper_ops = {
    .help = help,
    .lend = lend,
    .check = check,
    .report = report,
    .end = end,
};
