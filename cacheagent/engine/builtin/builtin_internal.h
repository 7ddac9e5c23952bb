/* The builtin engine and its block sets, behind engine.h. Private to this folder and its tests. */
#ifndef NAL_ENGINE_BUILTIN_BUILTIN_INTERNAL_H
#define NAL_ENGINE_BUILTIN_BUILTIN_INTERNAL_H

#include "cacheagent/engine/builtin/serve/control.h"
#include "cacheagent/engine/builtin/serve/spreader.h"
#include "cacheagent/engine/engine.h"

struct builtin {
    struct engine engine;
    struct workers *workers;
    struct spreader spreader;
};

struct builtin_block_set {
    struct engine_block_set set;
    struct serve_block_set *served;
    struct buffer unapplied; /* bytes of an import that found the worker in a long turn */
    bool imported;
    LIST_HEAD(, engine_link) links;
};

extern const struct engine_connection_ops builtin_connection_ops;
extern const struct engine_recorder_ops builtin_recorder_ops;
extern const struct engine_host_ops builtin_host_ops;
extern const struct engine_helper_ops builtin_helper_ops;
extern const struct engine_previous_ops builtin_previous_ops;

/* These do nothing without a warm switch. See previous/switcher.h. */
void builtin_admit_to_switch(struct serve_block_set *set);
bool builtin_settle_switch(struct serve_block_set *set);
void builtin_end_switch(struct engine *engine);

/* Before the block set is dropped. */
void builtin_drop_links(struct engine_block_set *set);

static inline struct serve_block_set *builtin_serve_set(const struct engine_block_set *set)
{
    return ((const struct builtin_block_set *)set)->served;
}

static inline struct serve_follower *builtin_follower(struct engine_follower *follower)
{
    return (struct serve_follower *)follower;
}

#endif
