#include "common/quantity.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct quantity_unit {
    const char *name;
    uint64_t factor;
};

/* The first entry is for a bare number. The first name of each factor is the one printed. */
static const struct quantity_unit size_units[] = {
    {"", MIB},   {"T", TIB},  {"G", GIB},  {"M", MIB},   {"K", KIB},   {"B", 1},     {"TB", TIB},
    {"GB", GIB}, {"MB", MIB}, {"KB", KIB}, {"TiB", TIB}, {"GiB", GIB}, {"MiB", MIB}, {"KiB", KIB},
    {"Ti", TIB}, {"Gi", GIB}, {"Mi", MIB}, {"Ki", KIB},  {NULL, 0},
};
static const struct quantity_unit duration_units[] = {
    {"", 1000}, {"h", 3600000}, {"m", 60000}, {"s", 1000}, {"ms", 1}, {"min", 60000}, {NULL, 0},
};

/* Plain decimals only: strtod alone would take "nan", "0x10" and "1e9". Returns what follows. */
static const char *read_decimal(const char *text, double *value)
{
    char *end;

    *value = strtod(text, &end);
    return end > text && (size_t)(end - text) == strspn(text, "0123456789.") ? end : NULL;
}

static const struct quantity_unit *unit_to_print(const struct quantity_unit *units, uint64_t value)
{
    const struct quantity_unit *unit = units + 1;

    while (value % unit->factor)
        unit++;
    return unit;
}

static int parse_with_unit(const char *text, const struct quantity_unit *units,
                           const char *examples, const char *bare, uint64_t min, uint64_t max,
                           uint64_t *result, struct error *error)
{
    double value;
    const char *rest = read_decimal(text, &value);
    const struct quantity_unit *unit = units;

    while (rest && unit->name && strcasecmp(rest + strspn(rest, " "), unit->name) != 0)
        unit++;
    if (!rest || !unit->name)
        return error_set(error, "'%s' is not %s", text, examples);
    value *= (double)unit->factor;
    if (value < (double)min || value > (double)max) {
        const struct quantity_unit *low = unit_to_print(units, min),
                                   *high = unit_to_print(units, max);

        return error_set(error, "'%s' is out of range%s; use %" PRIu64 "%s to %" PRIu64 "%s", text,
                         unit == units ? bare : "", min / low->factor, min ? low->name : "",
                         max / high->factor, high->name);
    }
    *result = (uint64_t)value;
    return 0;
}

int quantity_parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count,
                         struct error *error)
{
    char *end;

    errno = 0;
    uint64_t value = strtoull(text, &end, 10);

    if (!isdigit((unsigned char)*text) || *end || errno || value < min || value > max)
        return error_set(error, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text,
                         min, max);
    *count = value;
    return 0;
}

int quantity_parse_real(const char *text, double min, double max, double *real, struct error *error)
{
    double value;
    const char *rest = read_decimal(text, &value);

    if (!rest || *rest || value < min || value > max)
        return error_set(error, "'%s' is not a number from %g to %g", text, min, max);
    *real = value;
    return 0;
}

int quantity_parse_size(const char *text, uint64_t min, uint64_t max, uint64_t *bytes,
                        struct error *error)
{
    return parse_with_unit(text, size_units, "a size; write one like 512K, 64M or 4G",
                           ", as a bare number means megabytes", min, max, bytes, error);
}

int quantity_parse_duration(const char *text, uint64_t min_ms, uint64_t max_ms, uint64_t *ms,
                            struct error *error)
{
    return parse_with_unit(text, duration_units, "a time; write one like 250ms, 5s or 2m",
                           ", as a bare number means seconds", min_ms, max_ms, ms, error);
}
