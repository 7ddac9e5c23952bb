/* One value of a config key: its text to its field. */
#include "common/config.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "common/host.h"
#include "common/quantity.h"

int config_check_name(const char *text, struct error *error)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
    size_t length = strlen(text);

    if (length == 0 || length >= CONFIG_NAME_MAX || strspn(text, allowed) != length)
        return error_set(error, "'%s' is not a name; use 1 to %d letters, digits, '.', '_' or '-'",
                         text, CONFIG_NAME_MAX - 1);
    return 0;
}

static int parse_choice(const char *const *choices, const char *text, int *choice,
                        struct error *error)
{
    for (int i = 0; choices[i]; i++) {
        if (strcasecmp(choices[i], text) == 0) {
            *choice = i;
            return 0;
        }
    }
    error_format(error, "'%s' is not known; use one of: %s", text, choices[0]);
    for (int i = 1; choices[i]; i++)
        error_format(error, "%s, %s", error->text, choices[i]);
    return -1;
}

static int parse_switch(const char *text, bool *on, struct error *error)
{
    static const char *const words[] = {"on", "off", "yes", "no", "true", "false", "1", "0", NULL};
    int choice;

    if (parse_choice(words, text, &choice, error) < 0)
        return error_set(error, "'%s' is not known; use on or off", text);
    *on = choice % 2 == 0;
    return 0;
}

static int copy_text(const char *text, char *field, size_t size, struct error *error)
{
    if (strlen(text) >= size)
        return error_set(error, "the value is too long; the limit is %zu bytes", size - 1);
    snprintf(field, size, "%s", text);
    return 0;
}

int config_parse_value(const struct config_key *key, const char *text, void *section,
                       struct error *error)
{
    void *field = (char *)section + key->offset;

    if (!*text)
        return error_set(error, "the value is empty; give %s", key->help);
    switch (key->type) {
    case CONFIG_COUNT:
        return quantity_parse_count(text, key->min, key->max, field, error);
    case CONFIG_REAL:
        return quantity_parse_real(text, key->min, key->max, field, error);
    case CONFIG_SIZE:
        return quantity_parse_size(text, key->min, key->max, field, error);
    case CONFIG_DURATION:
        return quantity_parse_duration(text, key->min, key->max, field, error);
    case CONFIG_SWITCH:
        return parse_switch(text, field, error);
    case CONFIG_CHOICE:
        return parse_choice(key->choices, text, field, error);
    case CONFIG_NAME:
        if (config_check_name(text, error) < 0)
            return -1;
        return copy_text(text, field, CONFIG_NAME_MAX, error);
    case CONFIG_TEXT:
    case CONFIG_PATH:
        return copy_text(text, field, key->fills_line ? CONFIG_LINE_MAX : CONFIG_TEXT_MAX, error);
    case CONFIG_ENDPOINT:
        if (key->host_offset)
            return host_parse(text, key->default_port, (char *)section + key->host_offset, field,
                              error);
        return endpoint_parse(text, key->default_port, field, error);
    }
    return error_set(error, "the key has no type");
}

void config_set_defaults(const struct config_key *keys, void *section)
{
    for (const struct config_key *key = keys; key->name; key++) {
        struct error error;
        bool valid = !key->fallback || !*key->fallback ||
                     config_parse_value(key, key->fallback, section, &error) == 0;

        assert(valid);
        (void)valid;
    }
}
