#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/reload_request.h"
#include "controller/daemon/controller.h"
#include "controller/main/run.h"

#define EXIT_USAGE 2

static const char usage[] =
    "Usage: nal-controller --config FILE [--check]\n"
    "       nal-controller --reload PID\n"
    "       nal-controller --help | --version\n\n"
    "Places the pool on the nodes, balances it, and fails nodes over.\n"
    "With --check it only tests the file. SIGHUP makes it read the file again.\n"
    "--reload sends that signal, and fails if the controller does not take all of the file.\n";

static const struct option options[] = {
    {"config", required_argument, NULL, 'c'}, {"reload", required_argument, NULL, 'r'},
    {"check", no_argument, NULL, 't'},        {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},      {0},
};

static int refuse(const char *cause, const char *word)
{
    fprintf(stderr, "nal-controller: %s%s; see nal-controller --help\n", cause, word);
    return EXIT_USAGE;
}

int main(int count, char **words)
{
    const char *config_path = NULL, *reload = NULL;
    bool check = false;
    struct error error;

    signal(SIGPIPE, SIG_IGN);
    for (int code; (code = getopt_long(count, words, ":h", options, NULL)) != -1;) {
        if (code == 'c') {
            config_path = optarg;
        } else if (code == 'r') {
            reload = optarg;
        } else if (code == 't') {
            check = true;
        } else if (code == 'h' || code == 'V') {
            fputs(code == 'h' ? usage : "nal-controller " NAL_VERSION "\n", stdout);
            return EXIT_SUCCESS;
        } else {
            return refuse(code == ':' ? "no value for " : "unknown flag ", words[optind - 1]);
        }
    }
    if (optind < count)
        return refuse("unexpected argument ", words[optind]);
    if (!config_path && !reload)
        return refuse("give --config FILE", "");
    if ((reload ? reload_request(reload, &error)
                : (check ? controller_check : controller_run)(config_path, &error)) < 0) {
        log_fatal("nal-controller", &error);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
