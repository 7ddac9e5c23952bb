/*
 * Estimates how much load one request to a block set is, which is 1 plus its traffic. A block set's
 * load is forecast as this times its requests. The two are kept apart because a few large values
 * make the traffic far noisier than the requests, and the forecast of the requests compares all
 * block sets with each other: one noisy block set would unsettle it for all.
 */
#ifndef NAL_POLICY_REQUEST_LOAD_H
#define NAL_POLICY_REQUEST_LOAD_H

#include <stdbool.h>
#include <stdint.h>

/* All zero has seen nothing. */
struct request_load {
    double load, requests, polls; /* fading sums since the last change */
    double last_load, last_requests;
    double noise; /* the variance of one poll's estimate, relative to its square */
    int8_t jump;  /* 1 or -1 if the last poll was so far off that it is held out of the sums */
};

/* Takes in one poll that had requests. With `changed`, earlier polls are known to say nothing. */
void request_load_observe(struct request_load *estimate, double load, double requests,
                          bool changed);
/* 0 if it has seen nothing. */
double request_load_mean(const struct request_load *estimate);
/* The variance of the mean, relative to its square. */
double request_load_doubt(const struct request_load *estimate);

#endif
