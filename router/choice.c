#include "router/choice.h"

#include <assert.h>

static bool may_claim(const struct choice_source *source)
{
    return source->state->leased && source->state->view.self;
}

/* NULL if no source has a lease. */
static const struct choice_source *heard_last(const struct choice_source *sources, size_t count)
{
    const struct choice_source *last = NULL;

    for (size_t i = 0; i < count; i++)
        if (may_claim(&sources[i]) && (!last || sources[i].heard_ms > last->heard_ms))
            last = &sources[i];
    return last;
}

static bool is_current(const struct choice_source *source, const struct choice_source *last)
{
    return may_claim(source) && source->state->view.generation == last->state->view.generation;
}

static void enter_claims(struct choice_route *routes, size_t route_count,
                         const struct choice_source *source)
{
    const struct feed_claims *claims = &source->state->claims;

    for (const struct feed_claim *claim = claims->items; claim < claims->items + claims->count;
         claim++) {
        assert(claim->index < route_count);

        struct choice_route *route = &routes[claim->index];

        if (claim->epoch > route->best_epoch) {
            route->best = source;
            route->best_epoch = claim->epoch;
            route->best_node = source->state->view.self;
        }
    }
    for (size_t i = 0; i < source->state->detours.count; i++) {
        const struct feed_detour *detour = &source->state->detours.items[i];

        assert(detour->index < route_count);
        if (detour->host == source->host && routes[detour->index].best == source)
            routes[detour->index].best_node = detour->node;
    }
}

static bool takes_best(const struct choice_route *route)
{
    if (!route->best)
        return false;
    if (route->best->state->view.generation != route->generation ||
        route->best_epoch >= route->epoch)
        return true;
    return !route->claimed && route->best->heard_ms > route->unclaimed_ms;
}

static bool decide(struct choice_route *route, int64_t now_ms)
{
    uint32_t before = route->node;

    if (takes_best(route)) {
        const struct feed_view *view = &route->best->state->view;

        *route = (struct choice_route){.node = route->best_node,
                                       .generation = view->generation,
                                       .epoch = route->best_epoch,
                                       .claimed = true};
    } else if (route->claimed) {
        route->claimed = false;
        route->unclaimed_ms = now_ms;
    }
    route->best = NULL;
    route->best_epoch = 0;
    return route->node != before;
}

size_t choice_update(struct choice_route *routes, size_t route_count,
                     const struct choice_source *sources, size_t source_count, int64_t now_ms)
{
    const struct choice_source *last = heard_last(sources, source_count);
    size_t changed = 0;

    for (size_t i = 0; last && i < source_count; i++)
        if (is_current(&sources[i], last) && sources[i].state->claims.count)
            enter_claims(routes, route_count, &sources[i]);
    for (size_t i = 0; i < route_count; i++)
        changed += decide(&routes[i], now_ms);
    return changed;
}

bool choice_is_unserved(const struct choice_route *route, int64_t now_ms)
{
    return !route->claimed &&
           (!route->node || now_ms - route->unclaimed_ms >= CHOICE_UNCLAIMED_MAX_MS);
}

const struct feed_view *choice_view(const struct choice_source *sources, size_t count)
{
    const struct choice_source *last = heard_last(sources, count);
    const struct feed_view *newest = NULL;

    for (size_t i = 0; i < count; i++) {
        const struct feed_view *view = &sources[i].state->view;

        if (!view->count || (last && !is_current(&sources[i], last)))
            continue;
        if (!newest || (view->term != newest->term ? view->term > newest->term
                                                   : view->version > newest->version))
            newest = view;
    }
    return newest;
}
