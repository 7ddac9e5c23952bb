#include "cacheagent/standalone.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/random.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/log/change_log.h"
#include "cacheagent/log/folder.h"
#include "common/clock.h"
#include "common/log.h"

/* The address is no part of it, so that a server can come back warm on another. */
#define IDENTITY "a standalone agent"
#define EPOCH 1

struct standalone {
    const struct agent_settings *settings;
    uint64_t seed;
    struct engine *engine;
    struct change_log *log; /* NULL if it is off */
    struct engine_block_set *set;
};

static struct engine_block_set *open_block_set(uint32_t index, void *data, struct error *error)
{
    const struct standalone *standalone = data;

    (void)index;
    return builtin_open_fixed(standalone->engine, standalone->settings->listen, standalone->seed,
                              error);
}

static int open_without_log(struct standalone *standalone, struct error *error)
{
    const char *dir = standalone->settings->log.dir;

    if (!(standalone->set = open_block_set(0, standalone, error)))
        return -1;
    return *dir ? folder_clear_unused(dir, IDENTITY, error) : 0;
}

static int open_with_log(struct standalone *standalone, struct error *error)
{
    struct change_log_start start = {.settings = &standalone->settings->log,
                                     .memory = standalone->settings->workers.memory,
                                     .identity = IDENTITY,
                                     .block_sets = 1,
                                     .engine = standalone->engine,
                                     .open = open_block_set,
                                     .data = standalone};
    struct change_log *log = standalone->log = change_log_open(&start, error);

    if (!log)
        return -1;
    if ((standalone->set = change_log_take(log, 0, EPOCH)))
        log_info("restored %" PRIu64 " item%s from the log",
                 COUNTED(change_log_status(log)->restored_items));
    else if (!(standalone->set = open_block_set(0, standalone, error)))
        return -1;
    change_log_follow(log, 0, standalone->set);
    change_log_note(log, 0, &(struct restore_entry){.role = LOG_ROLE_OWNER, .epoch = EPOCH}, true);
    return 0;
}

static void await_signal(struct change_log *log, const sigset_t *stops)
{
    struct timespec wait;
    int caught;

    if (!log) {
        sigwait(stops, &caught);
        return;
    }
    do {
        int64_t now_ms = clock_now_ms();

        wait = (struct timespec){.tv_nsec = (change_log_tend(log, now_ms) - now_ms) * 1000000};
    } while (sigtimedwait(stops, NULL, &wait) < 0);
}

int standalone_run(const struct agent_settings *settings, struct error *error)
{
    struct standalone standalone = {.settings = settings};
    struct workers_settings one = settings->workers;
    sigset_t stops;

    sigemptyset(&stops);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);
    if (getrandom(&standalone.seed, sizeof standalone.seed, 0) < 0)
        return error_errno(error, "seed the hash");
    if (one.threads > 1)
        log_info("a block set is served by one thread, so standalone starts no more than that");
    one.threads = 1;
    if (!(standalone.engine = builtin_open(&one, error)))
        return -1;

    const struct engine_ops *ops = standalone.engine->ops;
    int result = settings->log.mode == LOG_MODE_OFF ? open_without_log(&standalone, error)
                                                    : open_with_log(&standalone, error);

    if (result == 0) {
        ops->set_lease(standalone.engine, &permit_for_ever);
        ops->start(standalone.set);
        log_info("serving one block set on %s", endpoint_text(settings->listen).text);
        await_signal(standalone.log, &stops);
    }
    change_log_close(standalone.log);
    if (standalone.set)
        ops->drop(standalone.set);
    ops->close(standalone.engine);
    return result;
}
