/* The feed's credential, its messages, and the registry of client hosts. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <stdlib.h>

#include "cacheagent/rules/client_registry.h"

#define HOST_A 0x0a000501
#define HOST_B 0x0a000502
#define NODE 0x0a000101
#define HOLD_MS 1000
#define ADDRESSES 64

struct tls_pair {
    SSL *client, *server;
};

static struct prefix_list list_of(const char *text)
{
    struct prefix_list list;
    struct error error;

    assert_int_equal(prefix_list_parse(text, &list, &error), 0);
    return list;
}

static struct credential new_credential(const struct key *key)
{
    struct credential_scope scope = {list_of("10.0.0.0/16"), list_of("10.244.0.0/16, 10.9.0.1")};
    struct credential credential;
    struct error error;

    assert_int_equal(credential_make(key, &scope, &credential, &error), 0);
    return credential;
}

/* Returns whether both sides finish the handshake. */
static bool shake_hands(struct tls_pair *pair, struct tls *client, struct tls *server)
{
    BIO *client_end, *server_end;
    struct error error;

    *pair = (struct tls_pair){tls_session(client, &error), tls_session(server, &error)};
    assert_true(BIO_new_bio_pair(&client_end, 0, &server_end, 0));
    SSL_set_bio(pair->client, client_end, client_end);
    SSL_set_bio(pair->server, server_end, server_end);
    for (int round = 0; round < 4; round++)
        if ((SSL_connect(pair->client) == 1) + (SSL_accept(pair->server) == 1) == 2)
            return true;
    return false;
}

static void hang_up(struct tls_pair *pair)
{
    SSL_free(pair->client);
    SSL_free(pair->server);
}

static bool connects(struct tls *client, struct tls *server)
{
    struct tls_pair pair;
    bool done = shake_hands(&pair, client, server);

    hang_up(&pair);
    return done;
}

static void a_credential_opens_only_a_feed_and_only_as_it_was_made(void **state)
{
    struct keyring keyring = {.keys = {{{1}}, {{2}}}, .count = 2};
    struct credential credential = new_credential(&keyring.keys[1]), edited = credential;
    struct error error;

    (void)state;
    edited.key.scope[0] = '2';

    struct tls *all[] = {tls_new_deriving(&keyring, TLS_FEED_PROTOCOL, &error),
                         tls_new(&keyring, TLS_FEED_PROTOCOL, &error),
                         tls_new_derived(&credential.key, TLS_FEED_PROTOCOL, &error),
                         tls_new_derived(&edited.key, TLS_FEED_PROTOCOL, &error)};
    struct tls *feed = all[0], *plain = all[1], *router = all[2];

    assert_true(connects(router, feed));
    assert_false(connects(all[3], feed));
    assert_false(connects(router, plain));
    assert_false(connects(plain, feed));
    keyring.count = 1;
    tls_set_keyring(feed, &keyring);
    assert_false(connects(router, feed));
    for (size_t i = 0; i < COUNT_OF(all); i++)
        tls_free(all[i]);
}

static void a_proof_holds_for_one_connection_and_one_cluster(void **state)
{
    struct keyring keyring = {.keys = {{{1}}}, .count = 1};
    struct credential credential = new_credential(&keyring.keys[0]);
    struct credential foreign = new_credential(&(struct key){{2}});
    struct credential_scope scope;
    struct credential_proof proof;
    struct tls_pair first, second;
    struct error error;
    struct tls *feed = tls_new_deriving(&keyring, TLS_FEED_PROTOCOL, &error);
    struct tls *router = tls_new_derived(&credential.key, TLS_FEED_PROTOCOL, &error);

    (void)state;
    assert_true(shake_hands(&first, router, feed));
    assert_true(shake_hands(&second, router, feed));
    assert_int_equal(credential_accept(first.server, &scope, &proof, &error), 0);
    assert_string_equal(prefix_list_text(&scope.prefixes).text, "10.244.0.0/16,10.9.0.1/32");
    assert_int_equal(credential_check_proof(&credential, first.client, proof.text, &error), 0);
    assert_int_equal(credential_check_proof(&credential, second.client, proof.text, &error), -1);
    assert_int_equal(credential_check_proof(&foreign, first.client, proof.text, &error), -1);
    assert_int_equal(credential_check_proof(&credential, first.client, "", &error), -1);
    hang_up(&first);
    hang_up(&second);
    tls_free(feed);
    tls_free(router);
}

static void pass_on(const struct feed_state *known, const struct feed_state *next,
                    struct feed_state *copy)
{
    struct control_message message;
    struct buffer wire = {0};
    struct error error;

    feed_put_state(&wire, known, next);
    assert_int_equal(feed_take(&wire, FEED_MESSAGE_MAX, &message, &error), 0);
    assert_int_equal(feed_read_state(message.body, FEED_ADDRESSES_MAX, copy, &error), 0);
    assert_true(feed_view_equal(&copy->view, &next->view));
    assert_int_equal(copy->view.count, next->view.count);
    assert_int_equal(copy->claims.count, next->claims.count);
    for (size_t i = 0; i < next->claims.count; i++) {
        assert_int_equal(copy->claims.items[i].index, next->claims.items[i].index);
        assert_int_equal(copy->claims.items[i].epoch, next->claims.items[i].epoch);
    }
    json_decref(message.body);
    buffer_free(&wire);
}

static void changes_add_up_to_the_state(void **state)
{
    uint32_t members[] = {NODE, NODE + 1};
    struct feed_claim first[] = {{1, 5}, {3, 5}, {9, 5}}, second[] = {{0, 2}, {3, 6}, {9, 5}};
    struct feed_state before = {{1, 2, 3, NODE, members, 2}, true, {first, 3}, {0}};
    struct feed_state after = {before.view, true, {second, 3}, {0}}, fewer = after, steered = after,
                      copy = {0};

    (void)state;
    fewer.claims.count = 1;
    pass_on(NULL, &before, &copy);
    pass_on(&before, &after, &copy);
    pass_on(&after, &fewer, &copy);
    pass_on(NULL, &before, &copy);
    assert_true(feed_state_is_urgent(&before, &after));
    steered.detours = (struct feed_detours){&(struct feed_detour){3, NODE + 9, NODE + 1}, 1};
    assert_true(feed_state_is_urgent(&after, &steered) && feed_state_is_urgent(&steered, &after));
    pass_on(&before, &steered, &copy);
    pass_on(&steered, &steered, &copy);
    assert_int_equal(copy.detours.count, 1);
    assert_memory_equal(copy.detours.items, steered.detours.items, sizeof(struct feed_detour));
    pass_on(&steered, &after, &copy);
    assert_int_equal(copy.detours.count, 0);
    assert_false(feed_state_is_urgent(&after, &fewer));
    feed_state_free(&copy);
}

static void the_largest_change_fits_a_message(void **state)
{
    static struct feed_claim low[FEED_CLAIMS_MAX], high[FEED_CLAIMS_MAX];
    static uint32_t members[FEED_MEMBERS_MAX];
    struct feed_state before = {.claims = {low, FEED_CLAIMS_MAX}}, copy = {0};
    struct feed_state after = {
        {1, 1, 1, 1, members, FEED_MEMBERS_MAX}, true, {high, FEED_CLAIMS_MAX}, {0}};

    (void)state;
    memset(members, 0xff, sizeof members);
    for (uint32_t i = 0; i < FEED_CLAIMS_MAX; i++) {
        low[i] = (struct feed_claim){FEED_ADDRESSES_MAX / 2 + 2 * i, 1};
        high[i] = (struct feed_claim){low[i].index + 1, INT64_MAX};
    }
    pass_on(NULL, &before, &copy);
    pass_on(&before, &after, &copy);
    feed_state_free(&copy);
}

static void malformed_states_are_refused(void **state)
{
    static const char *const texts[] = {
        "{}",
        "{\"leased\": true, \"claims\": \"B\"}",     /* no epoch */
        "{\"leased\": true, \"claims\": \"CBBB\"}",  /* out of order */
        "{\"leased\": true, \"claims\": \"gCB\"}",   /* index 64 */
        "{\"leased\": true, \"detours\": \"BB\"}",   /* no node */
        "{\"leased\": true, \"detours\": \"gCBB\"}", /* index 64 */
        ("{\"leased\": true, \"view\": {\"generation\": 1, \"term\": 1, \"version\": 1, "
         "\"self\": \"10.0.0.1\", \"members\": [7]}}"),
    };
    struct feed_state copy = {0};
    struct error error;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        json_t *body = json_loads(texts[i], 0, NULL);

        assert_non_null(body);
        assert_int_equal(feed_read_state(body, ADDRESSES, &copy, &error), -1);
        assert_non_null(strstr(error.text, "malformed"));
        json_decref(body);
        feed_state_free(&copy);
    }
}

/* `expected` lists what is granted beside the host's own address. `cause` is NULL for no refusal.
 */
static void ask(struct client_registry *registry, uint32_t host, const char *prefixes,
                int64_t now_ms, const char *expected, const char *cause)
{
    struct registry_request request = {
        host, {list_of("0.0.0.0/0"), list_of("10.0.0.0/8")}, {host, list_of(prefixes)}};
    struct feed_view view = {.members = &(uint32_t){NODE}, .count = 1};
    struct prefix_list granted = {0};
    struct registry_grant grant;
    struct error error;

    assert_int_equal(client_registry_admit(registry, &request, &error), 0);
    assert_int_equal(client_registry_grant(registry, &request, &view, now_ms, &grant, &error),
                     cause ? -1 : 0);
    assert_true(!cause || strstr(error.text, cause));
    assert_true(prefix_equal(grant.prefixes[0], prefix_of_address(host)));
    for (size_t i = 1; i < grant.count; i++)
        granted.items[granted.count++] = grant.prefixes[i];
    assert_string_equal(prefix_list_text(&granted).text, expected);
}

static struct client_registry new_registry(void)
{
    return (struct client_registry){{0x0ac80000, ADDRESSES, 11211, 24}, .hold_ms = HOLD_MS};
}

static void no_host_gets_what_is_anothers(void **state)
{
    struct client_registry registry = new_registry();

    (void)state;
    ask(&registry, HOST_A, "10.244.1.0/24", 0, "10.244.1.0/24", NULL);
    ask(&registry, HOST_B, "10.244.1.128/25 10.244.2.0/24", 0, "10.244.2.0/24", "10.244.1.0/24");
    ask(&registry, HOST_B, "10.244.0.0/16", 0, "", "which the host 10.0.5.1 has");
    ask(&registry, HOST_B, "10.0.5.0/24", 0, "", "overlaps 10.0.5.1/32");
    ask(&registry, HOST_B, "10.0.1.0/24", 0, "", "covers the node 10.0.1.1");
    ask(&registry, HOST_B, "10.200.0.64/32", 0, "", "overlaps the pool");
    ask(&registry, HOST_B, "192.168.0.0/24", 0, "", "the credential does not allow it");
    /* A router in one of A's containers has its own address, and A keeps the rest. */
    ask(&registry, 0x0af40105, "", 0, "", NULL);
    ask(&registry, HOST_A, "10.244.1.0/24", 0, "10.244.1.0/24", NULL);
    client_registry_free(&registry);
}

static void a_prefix_is_held_and_then_all_its_routes_change(void **state)
{
    struct client_registry registry = new_registry();

    (void)state;
    ask(&registry, HOST_A, "10.244.1.0/25", 0, "10.244.1.0/25", NULL);
    client_registry_leave(&registry, HOST_A, 10);
    ask(&registry, HOST_B, "10.244.1.0/24", 9 + HOLD_MS, "", "prefix_hold");
    ask(&registry, HOST_B, "10.244.1.0/24", 10 + HOLD_MS, "10.244.1.0/24,10.244.1.0/25", NULL);
    ask(&registry, HOST_A, "10.244.1.0/25", 10 + HOLD_MS, "", "which the host 10.0.5.2 has");
    client_registry_free(&registry);
}

static void a_named_address_is_granted_only_while_no_other_host_holds_it(void **state)
{
    struct client_registry registry = new_registry();
    struct registry_request request = {
        HOST_B,
        {list_of("0.0.0.0/0"), list_of("10.0.0.0/8 10.244.1.0/25 10.244.1.5 10.244.9.9")},
        {HOST_B, list_of("10.244.1.0/24")}};
    struct feed_view view = {.members = &(uint32_t){NODE}, .count = 1};
    struct registry_grant grant;
    struct error error;

    (void)state;
    assert_int_equal(client_registry_grant(&registry, &request, &view, 0, &grant, &error), 0);
    assert_string_equal(prefix_list_text(&grant.named).text, "10.244.1.5/32");
    ask(&registry, 0x0af40105, "", 0, "", NULL);
    client_registry_leave(&registry, 0x0af40105, 1);
    for (int64_t now_ms = HOLD_MS; now_ms <= HOLD_MS + 1; now_ms++) {
        assert_int_equal(client_registry_grant(&registry, &request, &view, now_ms, &grant, &error),
                         0);
        assert_int_equal(grant.named.count, now_ms > HOLD_MS);
    }
    client_registry_free(&registry);
}

static void a_full_registry_forgets_only_what_is_free(void **state)
{
    struct client_registry registry = new_registry();
    struct registry_request request = {.peer = HOST_B};
    struct registry_grant grant;
    struct error error;

    (void)state;
    registry.count = registry.capacity = REGISTRY_ENTRIES_MAX;
    registry.entries = calloc(registry.count, sizeof *registry.entries);
    assert_non_null(registry.entries);
    for (uint32_t i = 0; i < registry.count; i++)
        registry.entries[i] = (struct registry_entry){prefix_of_address(i + 1), i + 1, INT64_MAX};
    client_registry_leave(&registry, 77, 0);
    assert_int_equal(
        client_registry_grant(&registry, &request, &(struct feed_view){0}, 0, &grant, &error), -1);
    assert_non_null(strstr(error.text, "no room"));
    ask(&registry, HOST_B, "", HOLD_MS, "", NULL);
    assert_int_equal(registry.entries[76].host, HOST_B);
    client_registry_free(&registry);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_credential_opens_only_a_feed_and_only_as_it_was_made),
        cmocka_unit_test(a_proof_holds_for_one_connection_and_one_cluster),
        cmocka_unit_test(changes_add_up_to_the_state),
        cmocka_unit_test(the_largest_change_fits_a_message),
        cmocka_unit_test(malformed_states_are_refused),
        cmocka_unit_test(no_host_gets_what_is_anothers),
        cmocka_unit_test(a_prefix_is_held_and_then_all_its_routes_change),
        cmocka_unit_test(a_named_address_is_granted_only_while_no_other_host_holds_it),
        cmocka_unit_test(a_full_registry_forgets_only_what_is_free),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
