/* Collects the findings of the checks as JSON, and prints them. */
#include "controller/nalctl/doctor/doctor.h"

#include <stdarg.h>
#include <stdio.h>

#include "controller/nalctl/output.h"

static const char *const severity_names[] = {"ok", "skipped", "warning", "fault"};

static void record(struct doctor *doctor, enum finding_severity severity, json_t *text)
{
    json_array_append_new(doctor->findings,
                          json_pack("{s:s, s:s, s:o?}", "check", doctor->check, "verdict",
                                    severity_names[severity], "text", text));
}

void doctor_begin_check(struct doctor *doctor, const char *check)
{
    doctor->check = check;
    doctor->findings_of_check = 0;
}

void doctor_end_check(struct doctor *doctor, const char *if_ok, ...)
{
    va_list arguments;

    va_start(arguments, if_ok);
    if (!doctor->findings_of_check)
        record(doctor, FINDING_OK, json_vsprintf(if_ok, arguments));
    va_end(arguments);
    if (doctor->findings_of_check > DOCTOR_LISTED_MAX)
        record(
            doctor, FINDING_SKIPPED,
            json_sprintf("%u more are not listed", doctor->findings_of_check - DOCTOR_LISTED_MAX));
}

void doctor_report(struct doctor *doctor, enum finding_severity severity, const char *format, ...)
{
    va_list arguments;

    doctor->counts[severity]++;
    if (++doctor->findings_of_check > DOCTOR_LISTED_MAX)
        return;
    va_start(arguments, format);
    record(doctor, severity, json_vsprintf(format, arguments));
    va_end(arguments);
}

void doctor_suggest(struct doctor *doctor, const char *host, const char *format, ...)
{
    va_list arguments;

    if (doctor->findings_of_check > DOCTOR_LISTED_MAX)
        return;
    va_start(arguments, format);
    json_object_update_new(
        json_array_get(doctor->findings, json_array_size(doctor->findings) - 1),
        json_pack("{s:o?, s:s?}", "command", json_vsprintf(format, arguments), "host", host));
    va_end(arguments);
}

struct shell_word doctor_quote(const char *text)
{
    struct shell_word word = {"'"};
    char *at = word.text + 1;

    for (size_t i = 0; i < CONFIG_TEXT_MAX && text[i]; i++) {
        if (text[i] == '\'')
            at = stpcpy(at, "'\\'");
        *at++ = text[i];
    }
    *at = '\'';
    return word;
}

void doctor_print(const struct doctor *doctor)
{
    unsigned faults = doctor->counts[FINDING_FAULT], warnings = doctor->counts[FINDING_WARNING];
    const json_t *row;

    printf("This host is %s%s", *doctor->name ? "the node " : "a client", doctor->name);
    if (*doctor->prefix)
        printf(", for the pool %s with %u address%s", doctor->prefix,
               COUNTED_ES(doctor->pool.count));
    printf(".\n\n");
    for (size_t i = 0; (row = json_array_get(doctor->findings, i)); i++) {
        printf("%-8s %-13s %s\n", show_string(row, "verdict"), show_string(row, "check"),
               show_string(row, "text"));
        if (json_is_string(json_object_get(row, "host")))
            printf("%23s# on %s:\n", "", show_string(row, "host"));
        if (json_object_get(row, "command"))
            printf("%23s%s\n", "", show_string(row, "command"));
    }
    printf("\n%u fault%s, %u warning%s.%s\n", faults, faults == 1 ? "" : "s", warnings,
           warnings == 1 ? "" : "s",
           faults + warnings ? " What ip, sysctl and nft change lasts until the next boot." : "");
}
