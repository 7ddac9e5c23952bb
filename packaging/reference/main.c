/* Prints the manual's lists of config keys and metrics from the tables that the programs run on. */
#include <stdio.h>

#include "cacheagent/cluster/exporter.h"
#include "cacheagent/cluster/reload.h"
#include "common/quantity.h"
#include "common/reload.h"
#include "controller/daemon/reload.h"
#include "controller/web/exporter.h"
#include "router/status.h"

struct reference_text {
    char text[256];
};

struct display_unit {
    const char *name;
    uint64_t factor;
};

/* How each part of the list of keys is written. */
struct reference_format {
    void (*section)(const struct config_section *section, const char *files);
    void (*key)(const struct config_key *key, bool live);
};

static struct reference_text amount(enum config_type type, double value)
{
    static const struct display_unit sizes[] = {
        {"T", TIB}, {"G", GIB}, {"M", MIB}, {"K", KIB}, {"B", 1}};
    static const struct display_unit times[] = {
        {"h", 3600000}, {"m", 60000}, {"s", 1000}, {"ms", 1}};
    const struct display_unit *unit = type == CONFIG_SIZE ? sizes : times;
    struct reference_text shown;

    snprintf(shown.text, sizeof shown.text, "%.12g", value);
    if (value == 0 || (type != CONFIG_SIZE && type != CONFIG_DURATION))
        return shown;
    while ((uint64_t)value % unit->factor)
        unit++;
    snprintf(shown.text, sizeof shown.text, "%.0f%s", value / (double)unit->factor, unit->name);
    return shown;
}

static void print_values(const struct config_key *key)
{
    static const char *const kinds[] = {[CONFIG_SWITCH] = "on, off",
                                        [CONFIG_NAME] = "a name",
                                        [CONFIG_TEXT] = "text",
                                        [CONFIG_PATH] = "a path"};

    if (key->type == CONFIG_CHOICE)
        for (size_t i = 0; key->choices[i]; i++)
            printf("%s%s", i ? ", " : "", key->choices[i]);
    else if (key->type == CONFIG_ENDPOINT)
        printf("%s[:%u]", key->host_offset ? "HOST" : "ADDRESS", key->default_port);
    else if (kinds[key->type])
        fputs(kinds[key->type], stdout);
    else
        printf("%s to %s", amount(key->type, key->min).text, amount(key->type, key->max).text);
}

static void markdown_section(const struct config_section *section, const char *files)
{
    printf("\n### [%s%s]\n\nIn %s.\n\n| Key | Meaning | Default | Values | Reload |\n"
           "| --- | --- | --- | --- | --- |\n",
           section->name, section->add ? " NAME" : "", files);
}

static void markdown_key(const struct config_key *key, bool live)
{
    printf("| `%s` | %s | ", key->name, key->help);
    if (key->fallback && *key->fallback)
        printf("`%s` | ", key->fallback);
    else
        printf("%s| ", key->fallback ? "" : "required ");
    print_values(key);
    printf(" | %s|\n", live ? "yes " : "");
}

static void roff_section(const struct config_section *section, const char *files)
{
    printf(".SS \"[%s%s]\"\nIn %s.\n", section->name, section->add ? " NAME" : "", files);
}

static void roff_key(const struct config_key *key, bool live)
{
    printf(".TP\n.B %s%s%s\n\\&%s.\n.br\n%sValues: ", key->name,
           key->fallback && *key->fallback ? " = " : "", key->fallback ? key->fallback : "",
           key->help, key->fallback ? "" : "Required. ");
    print_values(key);
    printf(".%s\n", live ? " A reload changes it." : "");
}

static bool has_section(const struct config_section *sections, const char *name)
{
    while (sections->name && strcmp(sections->name, name) != 0)
        sections++;
    return sections->name;
}

static void print_section(const struct reference_format *format,
                          const struct config_section *section, const char *files,
                          const char *const *live)
{
    format->section(section, files);
    for (const struct config_key *key = section->keys; key->name; key++)
        format->key(key, reload_is_live(live, section->name, key->name));
}

static const char *files_with(const struct config_section *of_agent)
{
    if (has_section(router_config_sections, of_agent->name))
        return "all three files";
    return has_section(controller_config_sections, of_agent->name)
               ? "agent.conf and controller.conf"
               : "agent.conf";
}

static void print_keys(const struct reference_format *format)
{
    const struct config_section *section;

    for (section = agent_config_sections; section->name; section++)
        print_section(format, section, files_with(section), node_live_keys);
    for (section = controller_config_sections; section->name; section++)
        if (!has_section(agent_config_sections, section->name))
            print_section(format, section, "controller.conf", controller_live_keys);
    for (section = router_config_sections; section->name; section++)
        if (!has_section(agent_config_sections, section->name))
            print_section(format, section, "router.conf", router_live_keys);
}

static void print_metrics(const char *source, const struct metric *metric)
{
    printf("\n| %s | Meaning |\n| --- | --- |\n", source);
    for (; metric->name; metric++)
        printf("| `%s` | %s |\n", metric->name, metric->help);
}

int main(int count, char **words)
{
    const char *wanted = count == 2 ? words[1] : "";

    if (strcmp(wanted, "configuration") == 0) {
        print_keys(&(struct reference_format){markdown_section, markdown_key});
    } else if (strcmp(wanted, "nal.conf") == 0) {
        print_keys(&(struct reference_format){roff_section, roff_key});
    } else if (strcmp(wanted, "monitoring") == 0) {
        print_metrics("From each controller", exporter_controller_metrics);
        print_metrics("From each controller, with the label `kind`", exporter_event_metrics);
        print_metrics("From the leader", exporter_cluster_metrics);
        print_metrics("From the leader, with the label `node`", exporter_node_metrics);
        print_metrics("From each agent", node_exporter_metrics);
        print_metrics("From each router", router_metrics);
    } else {
        fputs("Usage: reference configuration | monitoring | nal.conf\n", stderr);
        return 2;
    }
    return fflush(stdout) != 0;
}
