/*
 * INI files, read through tables. A program declares each section and key once; reading, defaults,
 * range checks and the errors, which name the file, the line and the remedy, come from the tables.
 */
#ifndef NAL_COMMON_CONFIG_H
#define NAL_COMMON_CONFIG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/error.h"

#define CONFIG_FILE_MAX (4 << 20)
#define CONFIG_LINE_MAX 8000
#define CONFIG_NAME_MAX 32   /* with its NUL */
#define CONFIG_TEXT_MAX 1024 /* with its NUL */

/* The comment is the type of the field that the value is written to. */
enum config_type {
    CONFIG_COUNT,    /* uint64_t */
    CONFIG_REAL,     /* double */
    CONFIG_SIZE,     /* uint64_t, bytes */
    CONFIG_DURATION, /* uint64_t, milliseconds */
    CONFIG_SWITCH,   /* bool: on or off, yes or no, true or false */
    CONFIG_CHOICE,   /* int or an enum: the position in `choices` */
    CONFIG_NAME,     /* char[CONFIG_NAME_MAX]: letters, digits, '.', '_' and '-' */
    CONFIG_TEXT,     /* char[CONFIG_TEXT_MAX] */
    CONFIG_PATH,     /* char[CONFIG_TEXT_MAX]: a relative path starts at the file's folder */
    CONFIG_ENDPOINT, /* struct endpoint */
};

/* As a key's `fallback`: the key may be absent, and its field then stays as it was. */
#define CONFIG_OPTIONAL ""
/* A macro's number as a `fallback`. */
#define CONFIG_TEXT_OF(number) CONFIG_QUOTED(number)
#define CONFIG_QUOTED(number) #number

struct config_key {
    const char *name; /* NULL ends the table */
    enum config_type type;
    size_t offset;
    const char *fallback;       /* the default, as it would be typed; NULL if the key is required */
    const char *help;           /* a noun phrase: "the memory for items" */
    double min, max;            /* for the four numeric types */
    const char *const *choices; /* ends with NULL */
    uint16_t default_port;
    /* If not 0, an endpoint may be given by a host name, which goes to the char[HOST_NAME_BYTES] at
     * this offset. See common/host.h. */
    size_t host_offset;
    bool fills_line; /* a text whose field is char[CONFIG_LINE_MAX] */
    bool
        verbatim; /* a text in which '#' and ';' begin a comment only after a blank, as in a path */
};

struct config_section {
    const char *name; /* NULL ends the table */
    const struct config_key *keys;
    size_t offset; /* of the section's struct in the program's */
    /* Only for sections written [name LABEL], any number of times, each with its own label. Returns
     * the struct to fill, which stays valid until the next call, or NULL with an error. */
    void *(*add)(void *settings, const char *label, struct error *error);
};

/* Remembers on which line each key stood, for errors found after reading. */
struct config;

/* Fills `settings`. The caller frees the result with config_free. */
struct config *config_read(const char *path, const struct config_section *sections, void *settings,
                           struct error *error);
/* The same for another program's file: it passes over the sections and keys that are not listed. */
struct config *config_read_part(const char *path, const struct config_section *sections,
                                void *settings, struct error *error);
void config_free(struct config *config);

bool config_has_section(const struct config *config, const char *section);
/* Puts "FILE:LINE: key: " before the error and returns -1. `label` is NULL for a plain section.
 * For a key left at its default, or a NULL key, the line is the section's. */
int config_blame(const struct config *config, const char *section, const char *label,
                 const char *key, struct error *error);

/* One value outside a file, such as a flag that stands for a key. */
int config_parse_value(const struct config_key *key, const char *text, void *section,
                       struct error *error);
/* Gives each key that has a default its default. */
void config_set_defaults(const struct config_key *keys, void *section);
int config_check_name(const char *text, struct error *error);

#endif
