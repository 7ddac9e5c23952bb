#include "controller/web/web.h"

#include <event2/http.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/http.h"
#include "controller/daemon/hotkeys.h"
#include "controller/daemon/status.h"
#include "controller/web/assets.h"
#include "controller/web/exporter.h"
#include "controller/web/heat_map.h"
#include "controller/web/timeline.h"

#define HOT_KEYS_SHOWN 10
#define HOT_KEYS_FRESH_MS 900
#define HOT_KEYS_STALE_MS 15000

struct web {
    struct controller *controller;
    struct http *http;
    struct event *sample;
    struct timeline timeline;
    /* Agents are asked for hot keys only while the page is open. Each request for the page's data
     * gets the answer to the previous request's question. */
    json_t *hot_keys;
    int64_t hot_keys_asked_at;
    bool asking;
};

static void on_hot_keys(json_t *result, void *data)
{
    struct web *web = data;

    json_decref(web->hot_keys);
    web->hot_keys = json_incref(json_object_get(result, "keys"));
    web->asking = false;
}

static json_t *latest_hot_keys(struct web *web)
{
    int64_t age_ms = clock_now_ms() - web->hot_keys_asked_at;

    if (!web->asking && age_ms > HOT_KEYS_STALE_MS)
        on_hot_keys(NULL, web);
    if (!web->asking && age_ms > HOT_KEYS_FRESH_MS) {
        web->asking = true;
        web->hot_keys_asked_at = clock_now_ms();
        hotkeys_gather(web->controller, CLUSTER_NONE, HOT_KEYS_SHOWN, on_hot_keys, web);
    }
    return web->hot_keys ? json_incref(web->hot_keys) : json_null();
}

/* NULL if all is well: this controller leads and can save, or it knows which does. */
static const char *trouble_of(const struct controller *controller)
{
    const struct storage *storage = controller->storage;

    if (*storage->trouble.text)
        return storage->trouble.text;
    if (!controller->cluster)
        return storage->leader.port ? NULL : "no controller leads yet";
    return controller->cluster->phase == PHASE_LEADING ? NULL : "waiting for most of the agents";
}

static int answer_as_follower(struct buffer *body, const struct controller *controller)
{
    struct endpoint leader = controller->storage->leader;
    const char *trouble = trouble_of(controller);

    http_answer_json(body, json_pack("{s:s, s:s?}", "error",
                                     trouble ? trouble : "another controller leads", "leader",
                                     leader.port ? endpoint_text(leader).text : NULL));
    return HTTP_SERVUNAVAIL;
}

static int answer_status(struct buffer *body, void *data)
{
    const struct controller *controller = ((struct web *)data)->controller;

    if (!controller->cluster)
        return answer_as_follower(body, controller);
    return http_answer_json(body, status_encode(controller, true));
}

static int answer_overview(struct buffer *body, void *data)
{
    struct web *web = data;
    const struct controller *controller = web->controller;

    if (!controller->cluster)
        return answer_as_follower(body, controller);
    return http_answer_json(
        body, json_pack("{s:o, s:o, s:o, s:o, s:o}", "status", status_encode(controller, false),
                        "block_sets", heat_map_encode(controller), "timeline",
                        timeline_encode(&web->timeline, controller->cluster), "hot_keys",
                        latest_hot_keys(web), "events",
                        event_list_encode(&controller->events.list, EVENT_NONE, EVENTS_MAX)));
}

static int answer_metrics(struct buffer *body, void *data)
{
    const struct controller *controller = ((struct web *)data)->controller;

    exporter_write(body, controller, !trouble_of(controller));
    return HTTP_OK;
}

static int answer_health(struct buffer *body, void *data)
{
    return http_answer_health(body, trouble_of(((struct web *)data)->controller));
}

static const struct http_route routes[] = {
    {"/", "text/html; charset=utf-8", assets_answer_html},
    {"/page.css", "text/css; charset=utf-8", assets_answer_css},
    {"/page.js", "text/javascript; charset=utf-8", assets_answer_script},
    {"/api/v1/overview", HTTP_JSON, answer_overview},
    {"/api/v1/status", HTTP_JSON, answer_status},
    {"/metrics", METRICS_TYPE, answer_metrics},
    {"/health", HTTP_TEXT, answer_health},
    {0},
};

static void on_sample(evutil_socket_t fd, short what, void *data)
{
    struct web *web = data;

    (void)fd, (void)what;
    if (web->controller->cluster)
        timeline_sample(&web->timeline, web->controller->cluster, clock_unix_ms());
    else
        timeline_clear(&web->timeline); /* nodes may have other positions in the next term */
}

struct web *web_start(struct controller *controller, struct error *error)
{
    const struct controller_config *config = &controller->config;
    struct timeval step = clock_timeval(TIMELINE_STEP_MS);
    struct web *web = calloc(1, sizeof *web);

    if (!web || !(web->sample = event_new(controller->base, -1, EV_PERSIST, on_sample, web))) {
        error_format(error, "out of memory");
        free(web);
        return NULL;
    }
    web->controller = controller;
    web->http = http_start(controller->base, &config->http, config->lines, routes, web, error);
    if (!web->http) {
        web_stop(web);
        return NULL;
    }
    if (config->http.at.port)
        event_add(web->sample, &step);
    return web;
}

void web_stop(struct web *web)
{
    if (!web)
        return;
    http_stop(web->http);
    event_free(web->sample);
    timeline_clear(&web->timeline);
    json_decref(web->hot_keys);
    free(web);
}
