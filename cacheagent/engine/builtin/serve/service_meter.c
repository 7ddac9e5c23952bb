#include "cacheagent/engine/builtin/serve/service_meter.h"

#include "common/clock.h"

void service_meter_observe(struct service_meter *meter, int64_t began_us)
{
    int64_t us = clock_now_us() - began_us;

    service_meter_add(&meter->buckets[service_bucket(us)], 1);
    service_meter_add(&meter->total_us, us);
}

void service_meter_read(const struct service_meter *meter, struct service_figures *figures)
{
    figures->accepted += meter->accepted;
    figures->refused += meter->refused;
    figures->received += meter->received;
    figures->sent += meter->sent;
    for (unsigned i = 0; i <= SERVICE_BOUNDS; i++)
        figures->buckets[i] += meter->buckets[i];
    figures->total_us += meter->total_us;
}
