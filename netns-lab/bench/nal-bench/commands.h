/* The subcommands of nal-bench, which the Python files in the folder above run. Each is a process
 * of its own. */
#ifndef NAL_LAB_BENCH_COMMANDS_H
#define NAL_LAB_BENCH_COMMANDS_H

#include "netns-lab/command.h"

extern const struct command bench_load_command, bench_null_server_command, bench_misses_command,
    bench_stream_command, bench_application_command;

/* Prints a line and waits for one, or for the end of input, while the driver reads its clocks. */
void bench_mark(const char *word);

#endif
