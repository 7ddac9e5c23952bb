#include "common/key_prefixes.h"

#include <jansson.h>

/* In UTF-8, the controls from U+0080 to U+009F are this byte and then one below 0xa0. */
#define C1_LEAD 0xc2

static bool has_blank_or_control(struct span text)
{
    const unsigned char *bytes = (const unsigned char *)text.data;

    for (size_t i = 0; i < text.length; i++)
        if (bytes[i] <= ' ' || bytes[i] == 0x7f ||
            (i > 0 && bytes[i - 1] == C1_LEAD && bytes[i] < 0xa0))
            return true;
    return false;
}

int key_prefix_check(struct span prefix, struct error *error)
{
    if (prefix.length == 0)
        return error_set(error, "the prefix is empty");
    if (prefix.length > KEY_PREFIX_BYTES_MAX)
        return error_set(error, "the prefix has %zu bytes, and no key has more than %d",
                         prefix.length, KEY_PREFIX_BYTES_MAX);
    if (has_blank_or_control(prefix))
        return error_set(error, "the prefix has a blank or a control character");

    json_t *text = json_stringn(prefix.data, prefix.length);

    json_decref(text);
    return text ? 0 : error_set(error, "the prefix is not UTF-8 text");
}

/* The prefix's position, or the count if it is absent. */
static size_t position_of(const struct key_prefixes *list, struct span prefix)
{
    size_t position = 0;

    while (position < list->count && !span_equal(key_prefixes_at(list, position), prefix))
        position++;
    return position;
}

int key_prefixes_add(struct key_prefixes *list, struct span prefix, struct error *error)
{
    if (key_prefix_check(prefix, error) < 0)
        return -1;
    if (position_of(list, prefix) < list->count)
        return 0;
    if (list->count == KEY_PREFIXES_MAX)
        return error_set(error, "at most %d prefixes can be protected; use fewer and shorter ones",
                         KEY_PREFIXES_MAX);
    memcpy(list->texts[list->count], prefix.data, prefix.length);
    list->texts[list->count][prefix.length] = '\0';
    list->lengths[list->count++] = (uint8_t)prefix.length;
    return 0;
}

bool key_prefixes_remove(struct key_prefixes *list, struct span prefix)
{
    size_t at = position_of(list, prefix);

    if (at == list->count)
        return false;

    size_t later = --list->count - at;

    memmove(list->lengths + at, list->lengths + at + 1, later);
    memmove(list->texts + at, list->texts + at + 1, later * sizeof(*list->texts));
    return true;
}

bool key_prefixes_cover(const struct key_prefixes *list, const struct key_prefixes *inner)
{
    for (size_t i = 0; i < inner->count; i++)
        if (!key_prefixes_match(list, key_prefixes_at(inner, i)))
            return false;
    return true;
}

json_t *key_prefixes_encode(const struct key_prefixes *list)
{
    json_t *array = json_array();

    for (size_t i = 0; i < list->count; i++) {
        if (json_array_append_new(array, json_string(list->texts[i])) < 0) {
            json_decref(array);
            return NULL;
        }
    }
    return array;
}

int key_prefixes_decode(const json_t *array, struct key_prefixes *list, struct error *error)
{
    const json_t *text;

    list->count = 0;
    if (array && !json_is_array(array))
        return error_set(error, "the protected prefixes are not a list");
    for (size_t i = 0; (text = json_array_get(array, i)); i++) {
        struct span prefix = span_of(json_string_value(text), json_string_length(text));

        if (!json_is_string(text))
            return error_set(error, "protected prefix %zu is not text", i + 1);
        if (key_prefixes_add(list, prefix, error) < 0)
            return error_wrap(error, "protected prefix %zu", i + 1);
    }
    return 0;
}
