#include "controller/policy/request_load.h"

#include <math.h>

#define KEEP 0.98
#define NOISE_RATE 0.1
/* As in the forecast, a change is a jump that two polls in a row show. It exceeds this many
 * standard errors, and this fraction. */
#define JUMP_ERRORS 4.0
#define JUMP_PART 0.05

double request_load_mean(const struct request_load *estimate)
{
    return estimate->requests > 0 ? estimate->load / estimate->requests : 0;
}

double request_load_doubt(const struct request_load *estimate)
{
    return estimate->polls > 0 ? estimate->noise / estimate->polls : 0;
}

static void add_poll(struct request_load *estimate, double load, double requests)
{
    estimate->load = KEEP * estimate->load + load;
    estimate->requests = KEEP * estimate->requests + requests;
    estimate->polls = KEEP * estimate->polls + 1;
}

static void learn_noise(struct request_load *estimate, double error)
{
    estimate->noise += NOISE_RATE * (error * error - estimate->noise);
}

void request_load_observe(struct request_load *estimate, double load, double requests, bool changed)
{
    double mean = request_load_mean(estimate), error = mean > 0 ? load / requests / mean - 1 : 0;
    double limit = fmax(JUMP_PART, JUMP_ERRORS * sqrt(estimate->noise));
    int8_t jump = (int8_t)((error > limit) - (error < -limit));

    if (changed || (jump && jump == estimate->jump)) {
        /* If this was only more noise than was thought, the limit must widen, or every other poll
         * would be a change. */
        learn_noise(estimate, jump ? limit : error);
        estimate->load = estimate->requests = estimate->polls = 0;
        jump = 0;
    } else if (estimate->jump) {
        add_poll(estimate, estimate->last_load, estimate->last_requests);
        learn_noise(estimate,
                    estimate->last_load / estimate->last_requests / request_load_mean(estimate) -
                        1);
    } else if (!jump) {
        learn_noise(estimate, error);
    }
    if (!jump)
        add_poll(estimate, load, requests);
    estimate->jump = jump;
    estimate->last_load = load;
    estimate->last_requests = requests;
}
