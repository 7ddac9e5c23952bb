#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/reload_request.h"
#include "router/daemon.h"

#define EXIT_USAGE 2

static const char usage[] =
    "Usage: nal-router --config FILE [--check]\n"
    "       nal-router --reload PID\n"
    "       nal-router --clean-up\n"
    "       nal-router --help | --version\n\n"
    "Keeps a route on this client host for each address of the pool, through a tunnel to\n"
    "the node that serves it. SIGHUP makes it read the file again. Its routes outlive it.\n\n"
    "  --config FILE   the router's settings\n"
    "  --check         only test the file against this host\n"
    "  --reload PID    have that router read its file again, and fail if it does not take all\n"
    "  --clean-up      remove the routes and the tunnel, once no router runs\n";

struct router_flags {
    const char *config_path, *reload;
    int check, clean_up, help, version;
};

/* Returns what is wrong, followed by *word, or NULL. */
static const char *parse_flags(int count, char **words, struct router_flags *flags,
                               const char **word)
{
    const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"reload", required_argument, NULL, 'r'},
        {"check", no_argument, &flags->check, true},
        {"clean-up", no_argument, &flags->clean_up, true},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, &flags->version, true},
        {0},
    };

    for (int code; (code = getopt_long(count, words, ":h", options, NULL)) != -1;) {
        *word = words[optind - 1];
        if (code == ':' || code == '?')
            return code == ':' ? "no value for " : "unknown flag ";
        flags->help |= code == 'h';
        if (code == 'c')
            flags->config_path = optarg;
        if (code == 'r')
            flags->reload = optarg;
    }
    *word = optind < count ? words[optind] : "";
    if (optind < count)
        return "unexpected argument ";
    if (flags->help || flags->version || flags->reload)
        return NULL;
    if (flags->clean_up)
        return flags->check ? "give either --check or --clean-up" : NULL;
    return flags->config_path ? NULL : "give --config FILE";
}

static int run(const struct router_flags *flags, struct error *error)
{
    if (flags->reload)
        return reload_request(flags->reload, error);
    return flags->clean_up ? router_clean_up(error)
                           : router_daemon_run(flags->config_path, flags->check, error);
}

int main(int count, char **words)
{
    struct router_flags flags = {0};
    const char *word, *mistake = parse_flags(count, words, &flags, &word);
    struct error error;

    if (mistake) {
        fprintf(stderr, "nal-router: %s%s; see nal-router --help\n", mistake, word);
        return EXIT_USAGE;
    }
    if (flags.help || flags.version)
        return fputs(flags.help ? usage : "nal-router " NAL_VERSION "\n", stdout) < 0;
    signal(SIGPIPE, SIG_IGN);
    if (run(&flags, &error) == 0)
        return EXIT_SUCCESS;
    log_fatal("nal-router", &error);
    return EXIT_FAILURE;
}
