/*
 * A command of nalctl. To add one, define a struct nalctl_command in a file of its own, declare it
 * here and list it in main.c. Each option is a row of a config_key table, from which parsing,
 * defaults and --help come. A CONFIG_SWITCH is a flag without a value.
 */
#ifndef NAL_CONTROLLER_NALCTL_COMMAND_H
#define NAL_CONTROLLER_NALCTL_COMMAND_H

#include "controller/nalctl/session.h"

#define NALCTL_OPTIONS_MAX 32
#define NALCTL_EXIT_USAGE 2

struct nalctl_command {
    const char *name;     /* one word or two */
    const char *operands; /* as shown in --help; may be NULL */
    const char *summary;
    int operands_min, operands_max;
    const char *details;              /* lines for --help; may be NULL */
    bool alone;                       /* it needs no cluster, and takes no common option */
    const struct config_key *options; /* may be NULL */
    size_t settings_size;             /* of the struct that the options fill */
    void (*prepare)(void *settings);  /* before the options are read; may be NULL */
    /* `operands` ends with NULL. Returns the exit status, or -1 with an error. */
    int (*run)(struct nalctl *nalctl, void *settings, char **operands, struct error *error);
};

/* words[0] is skipped. Reports any error, and returns the exit status. */
int nalctl_run_command(const struct nalctl_command *command, int count, char **words);
void nalctl_print_common_options(void);

/* For a command whose only option is --json. Its settings are one bool. */
extern const struct config_key nalctl_json_option[];

extern const struct nalctl_command nalctl_credential;
extern const struct nalctl_command nalctl_doctor;
extern const struct nalctl_command nalctl_drain;
extern const struct nalctl_command nalctl_events;
extern const struct nalctl_command nalctl_hotkeys;
extern const struct nalctl_command nalctl_init;
extern const struct nalctl_command nalctl_keygen;
extern const struct nalctl_command nalctl_keys;
extern const struct nalctl_command nalctl_locate;
extern const struct nalctl_command nalctl_move;
extern const struct nalctl_command nalctl_node_add;
extern const struct nalctl_command nalctl_node_remove;
extern const struct nalctl_command nalctl_pause;
extern const struct nalctl_command nalctl_pin;
extern const struct nalctl_command nalctl_plan;
extern const struct nalctl_command nalctl_protect;
extern const struct nalctl_command nalctl_resume;
extern const struct nalctl_command nalctl_servers;
extern const struct nalctl_command nalctl_size;
extern const struct nalctl_command nalctl_status;
extern const struct nalctl_command nalctl_switch;
extern const struct nalctl_command nalctl_stop;
extern const struct nalctl_command nalctl_top;
extern const struct nalctl_command nalctl_undrain;
extern const struct nalctl_command nalctl_unpin;
extern const struct nalctl_command nalctl_unprotect;

#endif
