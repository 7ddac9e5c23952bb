/* What an engine has done for its clients' connections since it was opened. */
#ifndef NAL_ENGINE_SERVICE_H
#define NAL_ENGINE_SERVICE_H

#include <stdbool.h>
#include <stdint.h>

/* The upper bounds of the buckets of service times. One more bucket takes what is beyond them. */
#define SERVICE_BOUNDS 18
extern const int64_t service_bounds_us[SERVICE_BOUNDS];

struct service_figures {
    uint64_t open, accepted, refused; /* connections */
    uint64_t received, sent;          /* bytes */
    bool timed;                       /* whether the engine knows the rest */
    uint64_t buckets[SERVICE_BOUNDS + 1];
    uint64_t total_us;
};

unsigned service_bucket(int64_t us);

#endif
