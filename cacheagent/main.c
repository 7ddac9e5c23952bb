/* nal-agent: reads the command line, and runs as a node of a cluster or standalone. */
#include <signal.h>
#include <stdlib.h>

#include "cacheagent/arguments.h"
#include "cacheagent/daemon.h"
#include "cacheagent/standalone.h"
#include "common/log.h"
#include "common/reload_request.h"

#define EXIT_USAGE 2

static int run(const struct agent_arguments *arguments, struct error *error)
{
    if (arguments->reload)
        return reload_request(arguments->reload, error);
    switch (arguments->mode) {
    case AGENT_HELP:
        agent_arguments_print_help(stdout);
        return 0;
    case AGENT_VERSION:
        puts("nal-agent " NAL_VERSION);
        return 0;
    case AGENT_STANDALONE:
        return standalone_run(&arguments->settings, error);
    default:
        return agent_daemon_run(arguments->config_path, arguments->check, error);
    }
}

int main(int count, char **words)
{
    struct agent_arguments arguments;
    struct error error;

    signal(SIGPIPE, SIG_IGN);
    /* To the log, a limit on the size of files is one more kind of full disk. */
    signal(SIGXFSZ, SIG_IGN);
    if (agent_arguments_parse(count, words, &arguments, &error) < 0) {
        fprintf(stderr, "nal-agent: %s; see nal-agent --help\n", error.text);
        return EXIT_USAGE;
    }
    if (run(&arguments, &error) < 0) {
        log_fatal("nal-agent", &error);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
