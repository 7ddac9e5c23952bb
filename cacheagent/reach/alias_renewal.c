#include "cacheagent/reach/alias_renewal.h"

#include <assert.h>
#include <stdlib.h>
#include <sys/param.h>

#include "cacheagent/net/route.h"
#include "common/log.h"
#include "common/timer.h"

#define TURN_MS 5
#define RENEWALS_PER_LIFETIME 3
/* Each renewal has the kernel walk all addresses, so with many the lifetime grows instead. */
#define ALIASES_PER_LIFETIME_S 32
/* A wake-up costs more than a renewal, so it also takes those that are due within this part of the
 * time between two renewals. */
#define EARLY_DIVISOR 64
/* The kernel looks for expired addresses about once a second. */
#define EXPIRY_SLACK_MS 2000
#define COMPLAINT_EVERY_MS 10000

TAILQ_HEAD(entry_list, alias_entry);

struct alias_renewal {
    struct mnl_socket *route;
    const struct interface *interface;
    const struct alias_handlers *handlers;
    void *data;
    struct event *timer;
    int64_t until_ms;
    int64_t lease_ms;
    bool leased;
    uint8_t scope; /* for the aliases, as last read */
    int64_t complain_ms;
    size_t count;
    struct entry_list entries; /* the earliest due first */
    struct entry_list waiting; /* for their first turn, which comes when no renewal is due */
};

static uint32_t lifetime_for(int64_t lease_ms, size_t count)
{
    return MAX(howmany(lease_ms, 1000), (int64_t)count / ALIASES_PER_LIFETIME_S + 1);
}

static uint32_t lifetime_s(const struct alias_renewal *renewal)
{
    return lifetime_for(renewal->lease_ms, renewal->count);
}

static int64_t period_ms(const struct alias_renewal *renewal)
{
    return (int64_t)lifetime_s(renewal) * 1000 / RENEWALS_PER_LIFETIME;
}

int64_t alias_renewal_lifetime_ms(int64_t lease_ms, size_t count)
{
    return (int64_t)lifetime_for(lease_ms, count) * 1000 + EXPIRY_SLACK_MS;
}

static void enqueue(struct alias_renewal *renewal, struct alias_entry *entry, int64_t due_ms)
{
    struct alias_entry *before = due_ms ? TAILQ_LAST(&renewal->entries, entry_list) : NULL;

    while (before && before->due_ms > due_ms)
        before = TAILQ_PREV(before, entry_list, others);
    entry->due_ms = due_ms;
    if (before) {
        TAILQ_INSERT_AFTER(&renewal->entries, before, entry, others);
    } else {
        TAILQ_INSERT_HEAD(&renewal->entries, entry, others);
        if (TAILQ_EMPTY(&renewal->waiting))
            timer_set_ms(renewal->timer, due_ms - clock_now_ms());
    }
}

static void dequeue(struct alias_renewal *renewal, struct alias_entry *entry)
{
    struct entry_list *list = entry->waiting ? &renewal->waiting : &renewal->entries;

    TAILQ_REMOVE(list, entry, others);
    entry->waiting = false;
}

static struct alias_entry *next_entry(const struct alias_renewal *renewal, int64_t now_ms)
{
    struct alias_entry *first = TAILQ_FIRST(&renewal->entries);

    if (TAILQ_EMPTY(&renewal->waiting) || (first && first->due_ms <= now_ms))
        return first;
    return TAILQ_FIRST(&renewal->waiting);
}

static int withdraw(struct alias_renewal *renewal, struct alias_entry *entry, struct error *error)
{
    renewal->handlers->removed(entry, renewal->data);
    entry->since_ms = 0;
    if (entry->added && alias_remove(renewal->route, renewal->interface, entry->address, error) < 0)
        return -1;
    entry->added = false;
    return 0;
}

static int add(struct alias_renewal *renewal, struct alias_entry *entry, struct error *error)
{
    return alias_add(renewal->route, renewal->interface, entry->address, renewal->scope,
                     lifetime_s(renewal), error);
}

/* Only a new alias gets a scope and a local route. */
static int replace(struct alias_renewal *renewal, struct alias_entry *entry, struct error *error)
{
    if (alias_remove(renewal->route, renewal->interface, entry->address, error) < 0)
        return -1;
    return add(renewal, entry, error);
}

static bool is_routed(const struct alias_renewal *renewal, const struct alias_entry *entry)
{
    return route_get(renewal->route, entry->address, 0).local;
}

static int renew(struct alias_renewal *renewal, struct alias_entry *entry, struct error *error)
{
    bool rescoped = entry->added && entry->scope != renewal->scope;

    if ((rescoped ? replace(renewal, entry, error) : add(renewal, entry, error)) < 0)
        return -1;
    entry->scope = renewal->scope;
    if (entry->added && !is_routed(renewal, entry)) {
        if (replace(renewal, entry, error) < 0)
            return -1;
        renewal->handlers->rerouted(entry, renewal->data);
    }
    entry->added = true;
    if (!entry->since_ms) {
        entry->since_ms = clock_now_ms();
        renewal->handlers->added(entry, renewal->data);
    }
    return 0;
}

/* Goes by the clock and not by `leased`: an agent that was frozen must add nothing on waking. */
static void bring_up_to_date(struct alias_renewal *renewal, struct alias_entry *entry)
{
    int64_t now_ms = clock_now_ms();
    struct error error;
    int result = now_ms < renewal->until_ms ? renew(renewal, entry, &error)
                                            : withdraw(renewal, entry, &error);

    if (now_ms >= renewal->until_ms && renewal->leased) {
        renewal->leased = false;
        alias_renewal_repair_all(renewal);
    }
    if (result < 0 && now_ms >= renewal->complain_ms) {
        renewal->complain_ms = now_ms + COMPLAINT_EVERY_MS;
        log_error("%s", error.text);
    }
    enqueue(renewal, entry, now_ms + period_ms(renewal));
}

static void on_timer(evutil_socket_t fd, short what, void *data)
{
    struct alias_renewal *renewal = data;
    int64_t began_ms = clock_now_ms(), due_ms = began_ms + period_ms(renewal) / EARLY_DIVISOR;
    struct alias_entry *first;

    (void)fd, (void)what;
    renewal->scope = alias_scope(renewal->interface);
    while ((first = next_entry(renewal, began_ms)) && first->due_ms <= due_ms &&
           clock_now_ms() < began_ms + TURN_MS) {
        dequeue(renewal, first);
        bring_up_to_date(renewal, first);
    }
    if (first)
        timer_set_ms(renewal->timer, first->due_ms - clock_now_ms());
}

static bool admit(struct alias_renewal *renewal, struct alias_entry *entry)
{
    if (entry->wanted)
        return false;
    entry->wanted = true;
    renewal->count++;
    return true;
}

void alias_renewal_add(struct alias_renewal *renewal, struct alias_entry *entry)
{
    if (admit(renewal, entry))
        bring_up_to_date(renewal, entry);
}

void alias_renewal_add_soon(struct alias_renewal *renewal, struct alias_entry *entry)
{
    if (!admit(renewal, entry))
        return;
    entry->waiting = true;
    entry->due_ms = 0;
    TAILQ_INSERT_TAIL(&renewal->waiting, entry, others);
    timer_set_ms(renewal->timer, 0);
}

int alias_renewal_remove(struct alias_renewal *renewal, struct alias_entry *entry,
                         struct error *error)
{
    if (!entry->wanted)
        return 0;
    entry->wanted = false;
    renewal->count--;
    dequeue(renewal, entry);
    return withdraw(renewal, entry, error);
}

void alias_renewal_repair(struct alias_renewal *renewal, struct alias_entry *entry)
{
    if (!entry->wanted)
        return;
    entry->since_ms = 0;
    dequeue(renewal, entry);
    enqueue(renewal, entry, 0);
}

void alias_renewal_repair_all(struct alias_renewal *renewal)
{
    for (struct alias_entry *each = TAILQ_FIRST(&renewal->entries); each;
         each = TAILQ_NEXT(each, others))
        each->since_ms = each->due_ms = 0;
    timer_set_ms(renewal->timer, 0);
}

void alias_renewal_set_lease(struct alias_renewal *renewal, int64_t until_ms, int64_t lease_ms)
{
    bool leased = clock_now_ms() < until_ms;

    renewal->until_ms = until_ms;
    renewal->lease_ms = lease_ms;
    if (leased != renewal->leased)
        alias_renewal_repair_all(renewal);
    renewal->leased = leased;
}

struct alias_renewal *alias_renewal_new(struct event_base *base, struct mnl_socket *route,
                                        const struct interface *interface,
                                        const struct alias_handlers *handlers, void *data,
                                        struct error *error)
{
    struct alias_renewal *renewal = calloc(1, sizeof *renewal);

    if (!renewal || !(renewal->timer = evtimer_new(base, on_timer, renewal))) {
        free(renewal);
        error_format(error, "out of memory");
        return NULL;
    }
    renewal->route = route;
    renewal->interface = interface;
    renewal->scope = alias_scope(interface);
    renewal->handlers = handlers;
    renewal->data = data;
    TAILQ_INIT(&renewal->entries);
    TAILQ_INIT(&renewal->waiting);
    return renewal;
}

void alias_renewal_free(struct alias_renewal *renewal)
{
    if (!renewal)
        return;
    assert(renewal->count == 0);
    event_free(renewal->timer);
    free(renewal);
}
