#include "common/reload.h"

#include <stdio.h>
#include <string.h>

#include "common/host.h"
#include "common/log.h"

bool reload_is_live(const char *const *live, const char *section, const char *key)
{
    char full[2 * CONFIG_NAME_MAX];

    snprintf(full, sizeof full, "%s.%s", section, key);
    for (; *live; live++)
        if (strcmp(*live, section) == 0 || strcmp(*live, full) == 0)
            return true;
    return false;
}

static const char *changed_pool_key(const struct nal_pool *pool, const struct nal_pool *fresh)
{
    if (fresh->network != pool->network || fresh->prefix_length != pool->prefix_length)
        return "pool";
    if (fresh->count != pool->count)
        return "addresses";
    return fresh->port != pool->port ? "port" : NULL;
}

int reload_secrets(struct cluster_config *cluster, const struct cluster_config *fresh_cluster,
                   struct http_config *http, const struct http_config *fresh_http,
                   const struct config *lines, struct error *error)
{
    const char *key = changed_pool_key(&cluster->pool, &fresh_cluster->pool);

    if (key) {
        error_format(error,
                     "the pool of a running cluster cannot change (it is %s, %u address%s, port "
                     "%u): clients would look for keys at other addresses, and could find old "
                     "values there; restore the line, or start a second cluster on another prefix",
                     cluster->prefix, COUNTED_ES(cluster->pool.count), cluster->pool.port);
        return config_blame(lines, "cluster", NULL, key, error);
    }
    cluster->keyring = fresh_cluster->keyring;
    /* A reload does not move the listener, so one that other hosts can reach must keep a token. */
    if (*fresh_http->token || address_is_loopback(http->at.address))
        memcpy(http->token, fresh_http->token, sizeof http->token);
    return 0;
}

/* A running daemon has looked its names up, and a fresh config has not, so names are compared. */
static const char *host_of(const struct config_key *key, const void *field)
{
    return key->host_offset ? (const char *)field - key->offset + key->host_offset : "";
}

static bool differs(const struct config_key *key, const void *field, const void *fresh,
                    size_t *size)
{
    const struct endpoint *at = field, *fresh_at = fresh;

    switch (key->type) {
    case CONFIG_NAME:
    case CONFIG_TEXT:
    case CONFIG_PATH:
        *size = strlen(fresh) + 1;
        return strcmp(field, fresh) != 0;
    case CONFIG_ENDPOINT:
        *size = sizeof *at;
        return !host_is_same(host_of(key, field), *at, host_of(key, fresh), *fresh_at) ||
               at->port != fresh_at->port;
    case CONFIG_SWITCH:
        *size = sizeof(bool);
        break;
    case CONFIG_CHOICE:
        *size = sizeof(int);
        break;
    default:
        *size = sizeof(uint64_t); /* a double's too */
    }
    return memcmp(field, fresh, *size) != 0;
}

void reload_defer(struct error *not_taken, const char *section, const char *key)
{
    log_warning("[%s] %s keeps its old value until a restart", section, key);
    if (*not_taken->text)
        error_format(not_taken, "%s, [%s] %s", not_taken->text, section, key);
    else
        error_format(not_taken, "the rest is reloaded, but a restart is needed for [%s] %s",
                     section, key);
}

void reload_keys(const struct config_section *sections, const char *const *live, void *running,
                 const void *fresh, struct error *not_taken)
{
    for (const struct config_section *section = sections; section->name; section++) {
        for (const struct config_key *key = section->keys; !section->add && key->name; key++) {
            char *field = (char *)running + section->offset + key->offset;
            const char *value = (const char *)fresh + section->offset + key->offset;
            size_t size;

            if (!differs(key, field, value, &size))
                continue;
            if (reload_is_live(live, section->name, key->name)) {
                memcpy(field, value, size);
                log_info("[%s] %s has its new value", section->name, key->name);
            } else {
                reload_defer(not_taken, section->name, key->name);
            }
        }
    }
}
