#include "cacheagent/cluster/reload.h"

#include "cacheagent/cluster/feed.h"
#include "common/log.h"
#include "common/plain_text.h"
#include "common/reload.h"
#include "common/reload_request.h"
#include "common/tls.h"

const char *const node_live_keys[] = {
    "cluster.key_file", "agent.drain_timeout", "agent.handover", "http.token_file", NULL,
};

static void adopt(struct node *node, const struct agent_config *fresh, struct error *not_taken)
{
    struct agent_config *config = &node->config;

    tls_set_keyring(node->control_tls, &config->cluster.keyring);
    tls_set_keyring(node->move_tls, &config->cluster.keyring);
    feed_set_keyring(node->feed, &config->cluster.keyring);
    reload_keys(agent_config_sections, node_live_keys, config, fresh, not_taken);
    log_info("reloaded %s, with %zu key%s", node->config_path,
             COUNTED(config->cluster.keyring.count));
}

static void remember(struct node_reloads *reloads, const struct error *not_taken)
{
    struct error *kept = reloads->not_taken;

    if (reloads->count == NODE_RELOADS_MAX)
        memmove(kept, kept + 1, --reloads->count * sizeof *kept);
    plain_text_copy(kept[reloads->count++].text, sizeof kept->text, not_taken->text);
}

void node_report_reloads(struct node *node, json_t *reply)
{
    json_t *list = node->reloads.count ? json_array() : NULL;

    for (size_t i = 0; i < node->reloads.count; i++)
        json_array_append_new(list, json_string(node->reloads.not_taken[i].text));
    if (list && json_object_set_new(reply, "reloads", list) == 0)
        node->reloads.count = 0;
}

void node_reload(struct node *node)
{
    struct agent_config *config = &node->config, fresh;
    struct error error;

    if (agent_config_read(node->config_path, &fresh, &error) < 0 ||
        reload_secrets(&config->cluster, &fresh.cluster, &config->http, &fresh.http, fresh.file,
                       &error) < 0) {
        error_prefix(&error, "the config stays as it was");
        log_error("%s", error.text);
    } else {
        *error.text = '\0';
        adopt(node, &fresh, &error);
    }
    remember(&node->reloads, &error);
    reload_answer(&error);
    agent_config_free(&fresh);
}
