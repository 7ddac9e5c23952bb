#include "cacheagent/engine/service.h"

const int64_t service_bounds_us[SERVICE_BOUNDS] = {
    10,    25,    50,    100,    250,    500,    1000,    2500,    5000,
    10000, 25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000,
};

unsigned service_bucket(int64_t us)
{
    unsigned bucket = 0;

    while (bucket < SERVICE_BOUNDS && us > service_bounds_us[bucket])
        bucket++;
    return bucket;
}
