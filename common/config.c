#include "common/config.h"

#include <ini.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "common/file.h"
#include "common/lines.h"

/* inih reports a section only with a key in it, so each heading is followed by this made-up one. */
#define HEADING_KEY "\x01"

struct config {
    char *path;
    json_t *lines; /* "section label key" -> line number */
};

struct config_reader {
    struct config *config;
    const struct config_section *sections;
    void *settings;
    struct span rest;
    unsigned line;
    bool part;
    bool after_heading;
    bool awaits_handler; /* the line given to inih should yield a key */
    const struct config_section *section;
    char label[CONFIG_NAME_MAX];
    void *fields;
    struct error *error;
    bool failed;
};

struct place {
    char text[3 * CONFIG_NAME_MAX + 32];
};

static struct place place_of(const char *section, const char *label, const char *key)
{
    struct place place;

    snprintf(place.text, sizeof place.text, "%s %s %s", section, label ? label : "",
             key ? key : "");
    return place;
}

/* 0 if it is not in the file. */
static unsigned line_of(const struct config *config, const char *section, const char *label,
                        const char *key)
{
    return json_integer_value(json_object_get(config->lines, place_of(section, label, key).text));
}

bool config_has_section(const struct config *config, const char *section)
{
    return line_of(config, section, NULL, NULL) != 0;
}

int config_blame(const struct config *config, const char *section, const char *label,
                 const char *key, struct error *error)
{
    unsigned line = line_of(config, section, label, key);

    if (!line)
        line = line_of(config, section, label, NULL);
    if (key)
        error_prefix(error, "%s", key);
    return line ? error_wrap(error, "%s:%u", config->path, line)
                : error_wrap(error, "%s", config->path);
}

static int fail_at_line(struct config_reader *reader)
{
    reader->failed = true;
    return error_wrap(reader->error, "%s:%u", reader->config->path, reader->line);
}

/* `key` is NULL for the heading. */
static int record_line(struct config_reader *reader, const char *key)
{
    const char *section = reader->section->name;
    unsigned earlier = line_of(reader->config, section, reader->label, key);

    if (earlier)
        return error_set(reader->error, "%s is on line %u already; keep one of the two",
                         key ? key : "this section", earlier);
    if (json_object_set_new(reader->config->lines, place_of(section, reader->label, key).text,
                            json_integer(reader->line)) < 0)
        return error_set(reader->error, "out of memory");
    return 0;
}

static int check_required(struct config_reader *reader, const struct config_section *section,
                          const char *label)
{
    for (const struct config_key *key = section->keys; key->name; key++) {
        if (key->fallback || line_of(reader->config, section->name, label, key->name))
            continue;
        reader->failed = true;
        error_format(reader->error, "[%s%s%s] has no %s; add a line '%s = ...' that gives %s",
                     section->name, *label ? " " : "", label, key->name, key->name, key->help);
        return config_blame(reader->config, section->name, label, NULL, reader->error);
    }
    return 0;
}

static int refuse_section(struct config_reader *reader, const char *heading)
{
    struct error *error = reader->error;

    error_format(error, "unknown section [%s]; this file takes", heading);
    for (const struct config_section *known = reader->sections; known->name; known++)
        error_format(error, "%s [%s%s]", error->text, known->name, known->add ? " NAME" : "");
    return -1;
}

static int open_section(struct config_reader *reader, const char *heading)
{
    const struct config_section *section = reader->sections;
    char name[64] = "", label[64] = "", extra;
    int words = sscanf(heading, "%63s %63s %c", name, label, &extra);

    while (section->name && strcasecmp(section->name, name) != 0)
        section++;
    reader->section = NULL;
    if (!section->name && reader->part)
        return 0;
    if (!section->name || words != (section->add ? 2 : 1))
        return refuse_section(reader, heading);
    if (section->add && config_check_name(label, reader->error) < 0)
        return -1;
    reader->section = section;
    snprintf(reader->label, sizeof reader->label, "%.*s", CONFIG_NAME_MAX - 1, label);
    if (record_line(reader, NULL) < 0)
        return -1;
    reader->fields = section->add ? section->add(reader->settings, label, reader->error)
                                  : (char *)reader->settings + section->offset;
    if (reader->fields && section->add)
        config_set_defaults(section->keys, reader->fields);
    return reader->fields ? 0 : -1;
}

static int refuse_key(struct config_reader *reader, const char *name)
{
    const struct config_key *keys = reader->section->keys;
    struct error *error = reader->error;

    error_format(error, "unknown key '%.64s' in [%s]; use one of:", name, reader->section->name);
    for (const struct config_key *key = keys; key->name; key++)
        error_format(error, "%s%s %s", error->text, key == keys ? "" : ",", key->name);
    return -1;
}

/* A value that is ${NAME} comes from the environment, so that pods can share one file. Text and
 * paths may hold any character, and so stand for themselves. */
static int parse_value(const struct config_key *key, char *text, void *fields, struct error *error)
{
    size_t length = strlen(text);
    const char *value;

    if (key->type == CONFIG_TEXT || key->type == CONFIG_PATH || strncmp(text, "${", 2) != 0 ||
        text[length - 1] != '}')
        return config_parse_value(key, text, fields, error);
    text[length - 1] = '\0';
    if (!(value = getenv(text + 2)))
        return error_set(error,
                         "the environment has no variable %.64s; set it, or write the value here",
                         text + 2);
    if (config_parse_value(key, value, fields, error) < 0)
        return error_wrap(error, "the variable %.64s", text + 2);
    return 0;
}

/* inih has removed a comment that follows a blank. This finds one straight after the value. */
static size_t length_before_comment(const struct config_key *key, const char *value)
{
    const char *closing = *value && strchr("\"'", *value) ? strchr(value + 1, *value) : NULL;

    if (closing && (closing[1] == '#' || closing[1] == ';'))
        return closing + 1 - value;
    return closing || key->verbatim || key->type == CONFIG_PATH ? strlen(value)
                                                                : strcspn(value, "#;");
}

static int set_key(struct config_reader *reader, const char *name, const char *value)
{
    const char *path = reader->config->path, *slash = strrchr(path, '/');
    char text[2 * CONFIG_TEXT_MAX];

    if (!reader->section && reader->part)
        return 0;
    if (!reader->section)
        return error_set(reader->error,
                         "'%.64s' is in no section; put a heading like [%s] above it", name,
                         reader->sections->name);
    const struct config_key *key = reader->section->keys;

    while (key->name && strcasecmp(key->name, name) != 0)
        key++;
    if (!key->name)
        return reader->part ? 0 : refuse_key(reader, name);
    if (record_line(reader, key->name) < 0)
        return -1;
    size_t length = length_before_comment(key, value);
    bool quoted = length >= 2 && strchr("\"'", value[0]) && value[length - 1] == value[0];

    value += quoted;
    length -= 2 * (size_t)quoted;
    bool relative = key->type == CONFIG_PATH && slash && length && value[0] != '/';

    snprintf(text, sizeof text, "%.*s%.*s", relative ? (int)(slash + 1 - path) : 0, path,
             (int)length, value);
    if (parse_value(key, text, reader->fields, reader->error) < 0)
        return error_wrap(reader->error, "%s", key->name);
    return 0;
}

static int finish_labelled_section(struct config_reader *reader)
{
    if (!reader->section || !reader->section->add)
        return 0;
    return check_required(reader, reader->section, reader->label);
}

static int on_key(void *data, const char *heading, const char *name, const char *value)
{
    struct config_reader *reader = data;
    bool opens = strcmp(name, HEADING_KEY) == 0;

    reader->awaits_handler = false;
    if (opens && finish_labelled_section(reader) < 0)
        return 0;
    if ((opens ? open_section(reader, heading) : set_key(reader, name, value)) < 0)
        fail_at_line(reader);
    return !reader->failed;
}

static int check_line(struct span line, int size, struct error *error)
{
    if (memchr(line.data, '\0', line.length))
        return error_set(error, "this is not UTF-8 text (UTF-16, perhaps); save the file as UTF-8");
    if (line.length > CONFIG_LINE_MAX || line.length >= (size_t)size)
        return error_set(error, "the line is longer than %d bytes; shorten it", CONFIG_LINE_MAX);
    if (line.length && line.data[0] == '[' && !memchr(line.data, ']', line.length))
        return error_set(error, "the heading has no end; add ']'");
    return 0;
}

/* Hands inih one trimmed line, so that indentation never makes a continuation line. */
static char *next_line(char *to, int size, void *data)
{
    struct config_reader *reader = data;
    struct span line = SPAN(HEADING_KEY "=");

    if (reader->awaits_handler) {
        error_format(reader->error, "cannot read this line; write 'key = value' or '[section]', or "
                                    "start a comment with '#'");
        fail_at_line(reader);
    }
    if (reader->failed || (!reader->after_heading && !lines_next(&reader->rest, &line)))
        return NULL;
    reader->line += !reader->after_heading;
    if (check_line(line, size, reader->error) < 0) {
        fail_at_line(reader);
        return NULL;
    }
    snprintf(to, size, "%.*s", (int)line.length, line.data);
    reader->after_heading = to[0] == '[';
    reader->awaits_handler = line.length && !strchr("[#;", to[0]);
    return to;
}

/* Text that was copied from a web page has no-break spaces, which nobody can see in an error. */
static void use_plain_spaces(struct span text)
{
    char *end = (char *)text.data + text.length;

    for (char *at = (char *)text.data; at && (at = memmem(at, end - at, "\xc2\xa0", 2));)
        memset(at, ' ', 2);
}

static int parse(struct config_reader *reader)
{
    static char comment_marks[] = "#;";
    const struct config_section *section;

    for (section = reader->sections; section->name; section++)
        if (!section->add)
            config_set_defaults(section->keys, (char *)reader->settings + section->offset);
    ini_max_line = CONFIG_LINE_MAX + 3;
    ini_inline_comment_prefixes = comment_marks;
    if (ini_parse_stream(next_line, reader, on_key, reader) != 0 && !reader->failed)
        return error_set(reader->error, "%s: a heading is malformed; write it like [%s]",
                         reader->config->path, reader->sections->name);
    if (reader->failed || finish_labelled_section(reader) < 0)
        return -1;
    for (section = reader->sections; section->name; section++)
        if (!section->add && check_required(reader, section, "") < 0)
            return -1;
    return 0;
}

static struct config *read_file(const char *path, const struct config_section *sections, bool part,
                                void *settings, struct error *error)
{
    struct config *config = calloc(1, sizeof *config);
    struct config_reader reader = {
        .config = config, .sections = sections, .part = part, .settings = settings, .error = error};
    struct buffer text = {0};
    int result = -1;

    if (!config || !(config->path = strdup(path)) || !(config->lines = json_object())) {
        error_format(error, "read %s: out of memory", path);
    } else if (file_read(path, CONFIG_FILE_MAX, &text, error) == 0) {
        use_plain_spaces(buffer_span(&text));
        reader.rest = lines_skip_bom(buffer_span(&text));
        result = parse(&reader);
    }
    buffer_free(&text);
    if (result == 0)
        return config;
    config_free(config);
    return NULL;
}

struct config *config_read(const char *path, const struct config_section *sections, void *settings,
                           struct error *error)
{
    return read_file(path, sections, false, settings, error);
}

struct config *config_read_part(const char *path, const struct config_section *sections,
                                void *settings, struct error *error)
{
    return read_file(path, sections, true, settings, error);
}

void config_free(struct config *config)
{
    if (!config)
        return;
    json_decref(config->lines);
    free(config->path);
    free(config);
}
