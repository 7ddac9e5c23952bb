/* Generated requests: a production shape, with optional drift, flash crowds and scans. */
#ifndef NAL_WORKLOAD_GENERATOR_H
#define NAL_WORKLOAD_GENERATOR_H

#include "common/config.h"
#include "netns-lab/trace/trace.h"
#include "netns-lab/workload/shape.h"
#include "netns-lab/workload/zipf.h"

struct generator_settings {
    char shape[CONFIG_NAME_MAX];
    uint64_t keys;
    char alpha[CONFIG_NAME_MAX]; /* empty for the shape's */
    uint64_t seed;
    uint64_t related;
    uint64_t drift_ms;
    double crowd;
    uint64_t crowd_keys;
    uint64_t crowd_at_ms, crowd_for_ms; /* the second is 0 if it stays */
    uint64_t crowd_value_bytes;         /* 0 for the shape's */
    double scan;
};

/* As the options of a command. */
extern const struct config_key generator_keys[];

/* Owns no memory. */
struct generator {
    struct generator_settings settings;
    const struct shape *shape;
    struct zipf zipf;
    struct random random;
    uint64_t salt;
    uint64_t scanned;
    char key[TRACE_KEY_MAX];
};

int generator_init(struct generator *generator, const struct generator_settings *settings,
                   struct error *error);
/* The key is valid until the next call. */
struct trace_request generator_next(struct generator *generator, int64_t now_ms);

#endif
