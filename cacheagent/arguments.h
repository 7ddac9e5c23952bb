/* nal-agent's command line. The flags of --standalone are keys of [agent], with '-' for '_'. */
#ifndef NAL_ARGUMENTS_H
#define NAL_ARGUMENTS_H

#include <stdio.h>

#include "cacheagent/cluster/agent_config.h"

struct agent_arguments {
    enum {
        AGENT_CLUSTERED,
        AGENT_STANDALONE,
        AGENT_HELP,
        AGENT_VERSION
    } mode;
    const char *config_path;
    const char *reload; /* a process id, or NULL */
    bool check;
    struct agent_settings settings; /* standalone */
    struct key_prefixes protected;  /* which those settings point to */
};

int agent_arguments_parse(int count, char **words, struct agent_arguments *arguments,
                          struct error *error);
void agent_arguments_print_help(FILE *to);

#endif
