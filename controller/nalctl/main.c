#include <stdio.h>
#include <stdlib.h>

#include "common/span.h"
#include "controller/nalctl/command.h"

#define SUMMARY_COLUMN 28

/* clang-format off */
static const struct nalctl_command *const commands[] = {
    &nalctl_size,
    &nalctl_init,
    &nalctl_doctor,
    &nalctl_status,
    &nalctl_top,
    &nalctl_events,
    &nalctl_servers,
    &nalctl_locate,
    &nalctl_move,
    &nalctl_drain,
    &nalctl_undrain, &nalctl_stop,
    &nalctl_node_add,
    &nalctl_node_remove,
    &nalctl_hotkeys,
    &nalctl_keys,
    &nalctl_plan,
    &nalctl_pause,
    &nalctl_resume,
    &nalctl_pin,
    &nalctl_unpin,
    &nalctl_protect,
    &nalctl_unprotect,
    &nalctl_switch,
    &nalctl_keygen,
    &nalctl_credential,
};
/* clang-format on */

static int print_help(void)
{
    puts("Usage: nalctl COMMAND [OPTION]...\n       nalctl --help | --version\n\nCommands:");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const struct nalctl_command *command = commands[i];
        int width = printf("  %s %s", command->name, command->operands ? command->operands : "");

        printf("%*s%s\n", width < SUMMARY_COLUMN ? SUMMARY_COLUMN - width : 1, "",
               command->summary);
    }
    puts("\nOptions of the commands that use a cluster; nalctl COMMAND --help shows the rest:");
    nalctl_print_common_options();
    return EXIT_SUCCESS;
}

/* How many of the words, which end with NULL, spell the name; 0 if they do not. */
static int match(const char *name, char **words)
{
    size_t first = strcspn(name, " ");

    if (!span_equal(span_of(name, first), span_of_string(words[0])))
        return 0;
    if (!name[first])
        return 1;
    return words[1] && strcmp(name + first + 1, words[1]) == 0 ? 2 : 0;
}

static int refuse(const char *word)
{
    size_t length = strlen(word), found = 0;

    fprintf(stderr, "nalctl: unknown command '%s'", word);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strncmp(commands[i]->name, word, length) == 0)
            fprintf(stderr, "%s '%s'", found++ ? " or" : "; did you mean", commands[i]->name);
    fputs(found ? "? See nalctl --help\n" : "; see nalctl --help\n", stderr);
    return NALCTL_EXIT_USAGE;
}

int main(int count, char **words)
{
    static char help_option[] = "--help";
    int at = 1;

    /* The options before the command all take a value. */
    for (; at < count && words[at][0] == '-'; at += strchr(words[at], '=') ? 1 : 2) {
        if (strcmp(words[at], "--help") == 0 || strcmp(words[at], "-h") == 0)
            return print_help();
        if (strcmp(words[at], "--version") == 0)
            return puts("nalctl " NAL_VERSION) < 0;
    }
    if (at < count && strcmp(words[at], "help") == 0) {
        if (at + 1 == count)
            return print_help();
        /* "help COMMAND" becomes "COMMAND --help". */
        memmove(words + at, words + at + 1, (count - at - 1) * sizeof *words);
        words[count - 1] = help_option;
    }
    for (size_t i = 0; at < count && i < COUNT_OF(commands); i++) {
        int used = match(commands[i]->name, words + at);

        if (!used)
            continue;
        memmove(words + at, words + at + used, (count - at - used + 1) * sizeof *words);
        return nalctl_run_command(commands[i], count - used, words);
    }
    if (at < count)
        return refuse(words[at]);
    fputs("nalctl: give a command; see nalctl --help\n", stderr);
    return NALCTL_EXIT_USAGE;
}
