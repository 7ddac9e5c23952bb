#include "cacheagent/cluster/service_figures.h"

static json_t *encode_times(const struct service_figures *service)
{
    json_t *bounds = json_array(), *counts = json_array();

    for (unsigned i = 0; i <= SERVICE_BOUNDS; i++) {
        if (i < SERVICE_BOUNDS)
            json_array_append_new(bounds, json_real((double)service_bounds_us[i] / 1e6));
        json_array_append_new(counts, json_integer((json_int_t)service->buckets[i]));
    }
    return json_pack("{s:o, s:o, s:f}", "bounds", bounds, "counts", counts, "sum",
                     (double)service->total_us / 1e6);
}

void service_add_figures(struct engine *engine, json_t *figures)
{
    struct service_figures service = engine->ops->service(engine);

    json_object_update_new(figures, json_pack("{s:I, s:I, s:I, s:I, s:I, s:o*}", "connections",
                                              (json_int_t)service.open, "connections_accepted",
                                              (json_int_t)service.accepted, "connections_refused",
                                              (json_int_t)service.refused, "client_received",
                                              (json_int_t)service.received, "client_sent",
                                              (json_int_t)service.sent, "service_times",
                                              service.timed ? encode_times(&service) : NULL));
}
