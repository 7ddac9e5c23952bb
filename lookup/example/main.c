/*
 * Counts a user's visits and reads them back with the user's name.
 *
 *     cc main.c $(pkg-config --cflags --libs nal) -o visits
 *     ./visits 10.200.0.0/16 64
 */
#include <stdio.h>
#include <stdlib.h>

#include <nal.h>

/* The tag in braces keeps both keys in one block set, so reading them takes one request. */
#define NAME "{user:42}:name"
#define VISITS "{user:42}:visits"
#define HOUR 3600
#define CACHE_BYTES (1 << 20)
#define LEASE_MS 500

static int visit(struct nal_client *client)
{
    if (nal_set(client, NAME, "guest", 5, 0, HOUR) < 0 ||
        nal_add(client, VISITS, "0", 1, 0, HOUR) < 0 || nal_incr(client, VISITS, 1, NULL) < 0)
        return -1;

    struct nal_read reads[] = {{.key = NAME}, {.key = VISITS}};
    enum nal_status status = nal_get_many(client, reads, 2);
    for (int i = 0; i < 2; i++) {
        printf("%s = %s\n", reads[i].key,
               reads[i].status == NAL_OK ? reads[i].value.data : nal_status_text(reads[i].status));
        free(reads[i].value.data);
    }
    return status < 0 ? -1 : 0;
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: %s PREFIX ADDRESSES\n", argv[0]);
        return 2;
    }
    struct nal_pool pool;
    char why[200];
    if (nal_pool_init(&pool, argv[1], strtoul(argv[2], NULL, 10), 11211, why, sizeof why)) {
        fprintf(stderr, "%s\n", why);
        return 2;
    }
    struct nal_client *client = nal_client_new(&pool, 0, 0);
    if (!client) {
        perror("nal_client_new");
        return 1;
    }
    /* This is optional. Repeated reads are then answered here, and may be behind the writes of
     * other clients by up to the lease. */
    if (nal_cache_enable(client, CACHE_BYTES, LEASE_MS, NAL_CACHE_INVALIDATE))
        perror("nal_cache_enable");
    int failed = visit(client);
    if (failed)
        fprintf(stderr, "%s\n", nal_client_error(client));
    nal_client_free(client);
    return failed ? 1 : 0;
}
