#include "tests/unit/helper_trio.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "tests/unit/loopback.h"

struct helper_trio trio;

void trio_ask(int fd, const char *request, const char *reply)
{
    loopback_say(fd, request);
    loopback_hear(fd, reply);
}

void trio_hear_bytes(int fd, char *bytes, size_t length)
{
    for (size_t have = 0; have < length;) {
        ssize_t count = TEMP_FAILURE_RETRY(recv(fd, bytes + have, length - have, 0));

        assert_true(count > 0);
        have += count;
    }
}

void trio_put(int fd, const char *key, int length, int number)
{
    struct buffer request = {0};

    buffer_printf(&request, "ms %s %d\r\n%0*d\r\n%c", key, length, length, number, '\0');
    trio_ask(fd, request.data, "HD\r\n");
    buffer_free(&request);
}

int trio_hear_number(int fd, int length)
{
    char line[32], *value = calloc(1, length + 3);

    assert_non_null(value);
    snprintf(line, sizeof line, "VA %d\r\n", length);
    loopback_hear(fd, line);
    trio_hear_bytes(fd, value, length + 2);

    int number = (int)strtol(value, NULL, 10);

    free(value);
    return number;
}

int trio_get(int fd, const char *key, int length)
{
    char line[64];

    snprintf(line, sizeof line, "mg %s v\r\n", key);
    loopback_say(fd, line);
    return trio_hear_number(fd, length);
}

void trio_heat(struct rig_node *node, int fd, int length)
{
    for (uint64_t before = 0, after = 1; after != before;) {
        before = serve_counter(trio.owner.served, COUNTER_BYTES_READ);
        trio_get(fd, "hot", length);
        worker_lock(trio.owner.served->worker);
        worker_unlock(trio.owner.served->worker);
        after = serve_counter(trio.owner.served, COUNTER_BYTES_READ);
    }
    assert_true(rig_figure(node->link, LINK_KEYS) > 0);
}

void trio_put_hot(int length, int number)
{
    trio_put(trio.at_owner, "hot", length, number);
    trio_heat(&trio.helper, trio.at_helper, length);
    trio_heat(&trio.other, trio.at_other, length);
}

int trio_set_up(void **state)
{
    (void)state;
    alarm(ALARM_S);
    rig_open_owner(&trio.owner, MEMORY);
    rig_open_helper(&trio.helper, &trio.owner, MEMORY, true);
    rig_open_helper(&trio.other, &trio.owner, MEMORY, false);
    trio.at_owner = loopback_connect(trio.owner.set, 0);
    trio.at_helper = loopback_connect(trio.helper.set, 0);
    trio.at_other = loopback_connect(trio.other.set, 0);
    return 0;
}

int trio_tear_down(void **state)
{
    (void)state;
    rig_close(&trio.helper);
    rig_close(&trio.other);
    rig_close(&trio.owner);
    close(trio.at_owner);
    close(trio.at_helper);
    close(trio.at_other);
    return 0;
}
