#include "netns-lab/bench/nal-bench/commands.h"

#include <stdio.h>
#include <unistd.h>

void bench_mark(const char *word)
{
    char answer[2];

    puts(word);
    fflush(stdout);
    if (!isatty(STDIN_FILENO) && !fgets(answer, sizeof(answer), stdin))
        clearerr(stdin);
}
