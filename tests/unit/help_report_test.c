/* The traffic and the hosts in a poll's reply, as the controller reads them. */
#include "controller/daemon/help_report.h"
#include "tests/unit/core_rig.h"

static struct core_rig rig;

static int decode(const char *text, struct cluster_help_report *report, struct error *error)
{
    json_t *body = json_loads(text, 0, NULL);
    int result;

    assert_non_null(body);
    result = help_report_decode(body, rig.cluster, report, error);
    json_decref(body);
    return result;
}

/* In a packed text, A to Z are 0 to 25. */
static void reads_an_owners_and_a_helpers_figures(void **state)
{
    struct cluster_help_report report;
    struct error error;

    (void)state;
    assert_int_equal(
        decode("{\"traffic\": \"DKF\", \"hosts\": ["
               "{\"index\": 3, \"epoch\": 7, \"load\": \"HDCKF\", \"steering\": true, \"helpers\":"
               " [{\"node\": \"stranger\", \"hosts\": [1]}, {\"node\": \"b\", \"hosts\": [8, 9]}]},"
               "{\"index\": 4, \"epoch\": 2, \"owner\": \"c\", \"answered\": 5, \"passed\": 1,"
               " \"values\": 3, \"invalidations\": 4, \"link_sent\": 10, \"link_received\": 20}]}",
               &report, &error),
        0);
    assert_true(report.traffic_count == 1 && report.traffic[0].index == 3);
    assert_int_equal(report.traffic[0].bytes, 15);
    assert_int_equal(report.set_count, 2);
    assert_true(report.sets[0].epoch == 7 && report.sets[0].steering &&
                !report.sets[0].from_helper);
    assert_true(report.sets[0].load_count == 1 && report.sets[0].loads[0].address == 7);
    assert_true(report.sets[0].loads[0].gateway && report.sets[0].loads[0].fixed);
    assert_true(report.sets[0].loads[0].requests == 2 && report.sets[0].loads[0].traffic == 15);
    assert_true(report.sets[0].steered_count == 2 && report.sets[0].steered[1].address == 9);
    assert_int_equal(report.sets[0].steered[1].helper, 1);
    assert_true(report.sets[1].from_helper && report.sets[1].link_traffic == 30);
    assert_int_equal(report.sets[1].updates, 4);
    assert_true(report.sets[1].answered == 5 && report.sets[1].passed == 1);
    help_report_free(&report);
}

static void a_released_agents_reply_has_none(void **state)
{
    struct cluster_help_report report;
    struct error error;

    (void)state;
    assert_int_equal(decode("{\"at\": 1, \"ms\": 1}", &report, &error), 0);
    assert_int_equal(report.traffic_count + report.set_count, 0);
    help_report_free(&report);
}

static void malformed_figures_are_refused(void **state)
{
    static const char *const replies[] = {
        "{\"traffic\": 5}",
        "{\"traffic\": \"DK\"}",
        "{\"traffic\": \"gBAA\"}",
        "{\"hosts\": [5]}",
        "{\"hosts\": [{\"index\": 32}]}",
        "{\"hosts\": [{\"index\": -1}]}",
        "{\"hosts\": [{\"index\": 1, \"load\": \"HDCK\"}]}",
        "{\"hosts\": [{\"index\": 1, \"load\": \"gggggggBAAAA\"}]}",
        "{\"hosts\": [{\"index\": 1, \"helpers\": [{\"node\": \"b\", \"hosts\": [-1]}]}]}",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        struct cluster_help_report report;
        struct error error;

        assert_int_equal(decode(replies[i], &report, &error), -1);
        assert_non_null(strstr(error.text, "is malformed"));
        help_report_free(&report);
    }
}

int main(void)
{
    static const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_an_owners_and_a_helpers_figures),
        cmocka_unit_test(a_released_agents_reply_has_none),
        cmocka_unit_test(malformed_figures_are_refused),
    };
    int failed;

    core_rig_set_up(&rig, POLICY_OFF, 0);
    failed = cmocka_run_group_tests(tests, NULL, NULL);
    cluster_free(rig.cluster);
    return failed;
}
