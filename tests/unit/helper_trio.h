/*
 * A cmocka fixture: an owner and two helpers from helper_rig.h, with a client at each. A value is a
 * number, padded with zeros to its length. Each call asserts its success.
 */
#ifndef NAL_TESTS_HELPER_TRIO_H
#define NAL_TESTS_HELPER_TRIO_H

#include <unistd.h>

#include "common/quantity.h"
#include "tests/unit/helper_rig.h"

#define MEMORY (32 * MIB) /* of each node */
#define LARGE 100000
#define ALARM_S 240

#define TRIO_TEST(name) cmocka_unit_test_setup_teardown(name, trio_set_up, trio_tear_down)
/* The fixture's alarm is the deadline. */
#define WAIT_FOR(condition) for (; !(condition); usleep(200))

extern struct helper_trio {
    struct rig_node owner, helper, other; /* the link of `helper` goes through a wire */
    int at_owner, at_helper, at_other;
} trio;

int trio_set_up(void **state);
int trio_tear_down(void **state);

void trio_ask(int fd, const char *request, const char *reply);
void trio_hear_bytes(int fd, char *bytes, size_t length);
int trio_hear_number(int fd, int length);
void trio_put(int fd, const char *key, int length, int number);
int trio_get(int fd, const char *key, int length);
/* Reads "hot" until the helper answers one read with no call, for which it needs a lease. */
void trio_heat(struct rig_node *node, int fd, int length);
/* Writes "hot" at the owner, and heats it at both helpers. */
void trio_put_hot(int length, int number);

#endif
