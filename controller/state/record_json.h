/* The view and the saved state as JSON. docs/controller.md has the saved format. */
#ifndef NAL_CONTROLLER_STATE_RECORD_JSON_H
#define NAL_CONTROLLER_STATE_RECORD_JSON_H

#include <jansson.h>

#include "common/span.h"
#include "controller/core/cluster.h"
#include "lookup/nal.h"

#define RECORD_BYTES_MAX (16 << 20)

json_t *view_encode(const struct cluster *cluster);
/* The caller frees view->nodes, also after a failure. */
int view_decode(json_t *object, struct cluster_view *view, struct error *error);

/* Takes over `events`, which may be NULL. The caller frees the text. */
char *record_encode(const struct cluster *cluster, const struct nal_pool *pool, json_t *events,
                    struct error *error);
/* Refuses another pool's record. The caller calls cluster_record_free, also after a failure. */
int record_decode(struct span text, const struct nal_pool *pool, struct cluster_record *record,
                  struct error *error);

/* The most important way in which two saved states differ. */
enum record_change {
    RECORD_CHANGE_COUNT,   /* in the count of moves and the events at most */
    RECORD_CHANGE_ORDERS,  /* in pins, drains, capacities or the pause */
    RECORD_CHANGE_MEMBERS, /* in anything else, such as a term or a fence */
};

/* `old` may be NULL. */
enum record_change record_compare(const char *old, const char *fresh);
/* Whether this is the state of some NAL cluster, in any version of the format. */
bool record_is_recognised(struct span text);

#endif
