/*
 * Reloading a config on SIGHUP. The daemon reads its file anew, and these functions copy the keys
 * that may change into the running config. They are for the thread that owns that config.
 */
#ifndef NAL_COMMON_RELOAD_H
#define NAL_COMMON_RELOAD_H

#include "common/cluster_config.h"
#include "common/http_config.h"

/* `live` lists what a daemon can change while it runs, as "section" or "section.key". It ends with
 * NULL. */
bool reload_is_live(const char *const *live, const char *section, const char *key);

/* Refuses another pool, and then changes nothing. Otherwise takes over the keyring and the token,
 * as the files have them now. `lines` are the fresh config's. */
int reload_secrets(struct cluster_config *cluster, const struct cluster_config *fresh_cluster,
                   struct http_config *http, const struct http_config *fresh_http,
                   const struct config *lines, struct error *error);

/* Copies the live keys that differ, and logs each; for any other, calls reload_defer.
 * Sections with a label are left to the caller. */
void reload_keys(const struct config_section *sections, const char *const *live, void *running,
                 const void *fresh, struct error *not_taken);
/* Warns that the key needs a restart, and adds it to `not_taken`, whose text is empty at first. */
void reload_defer(struct error *not_taken, const char *section, const char *key);

#endif
