#include <stdio.h>

#include "common/span.h"
#include "netns-lab/bench/nal-bench/commands.h"

int main(int argc, char **argv)
{
    const struct command *commands[] = {&bench_load_command, &bench_null_server_command,
                                        &bench_misses_command, &bench_stream_command,
                                        &bench_application_command};
    struct error error;

    for (size_t i = 0; argc > 1 && i < COUNT_OF(commands); i++) {
        if (strcmp(argv[1], commands[i]->name) != 0)
            continue;

        int status = command_run(commands[i], argc - 1, argv + 1, &error);

        if (status < 0)
            fprintf(stderr, "nal-bench: %s: %s\n", argv[1], error.text);
        return status < 0 ? 1 : status;
    }
    fputs("Usage: nal-bench load|null-server|misses|stream|application [--help]\n", stderr);
    return 2;
}
