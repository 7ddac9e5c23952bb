/* What a server sends to a client with a cache. Each NUL byte that a `|` follows ends the answer to
 * one request, and the first byte of an answer picks the request. */
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lookup/renewal.h"
#include "tests/fuzz/fuzz.h"

#define KEYS 3
#define LEASE_MS 100

static const char *const names[KEYS] = {"a", "b", "c"};

static struct nal_cache_key key_of(uint32_t i)
{
    return (struct nal_cache_key){names[i], 0, i % 2, 1};
}

static void collect_reads(struct nal_client *client, struct nal_request *request)
{
    struct nal_read reads[KEYS];
    struct nal_wanted keys[KEYS];
    struct nal_wanted_list again = {0};

    for (uint32_t i = 0; i < KEYS; i++) {
        struct nal_cache_entry *entry = nal_cache_find(client->cache, key_of(i));

        if (entry)
            nal_cache_outdate(entry);
        reads[i] = (struct nal_read){.key = names[i], .status = NAL_NOT_FOUND};
        keys[i] = (struct nal_wanted){.read = &reads[i],
                                      .length = 1,
                                      .subscribes = true,
                                      .unasked = i == KEYS - 1,
                                      .volume = key_of(i).volume,
                                      .digest = entry != NULL};
        nal_request_add(request, &keys[i]);
    }
    FUZZ_CHECK(nal_request_collect(client, request, 0, &again) < 0 || !request->keys.first);
    for (uint32_t i = 0; i < KEYS; i++) {
        FUZZ_CHECK((reads[i].status == NAL_OK) == (reads[i].value.data != NULL));
        free(reads[i].value.data);
    }
}

static void collect_renewal(struct nal_client *client, int fd)
{
    const struct nal_cache_entry *entry = nal_cache_find(client->cache, key_of(0));

    nal_transfer_begin(&client->transfer, fd, 0);
    if (entry && nal_cache_judge(client->cache, entry, client->now_ms) == NAL_LAPSED)
        nal_renewal_collect(client, &client->cache->sessions.slots[entry->standing.slot]);
}

static void answer(struct nal_client *client, const uint8_t *data, size_t size)
{
    int ends[2];

    FUZZ_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    FUZZ_CHECK(write(ends[1], data + 1, size - 1) == (ssize_t)size - 1);
    close(ends[1]);
    client->now_ms += LEASE_MS;
    if (data[0] & 2)
        collect_renewal(client, ends[0]);
    else
        collect_reads(client,
                      &(struct nal_request){.connection = &(struct nal_connection){.fd = ends[0]},
                                            .as_guests = data[0] & 1,
                                            .subscribes = true});
    close(ends[0]);

    /* No answer can make a value last beyond the lease. */
    for (uint32_t i = 0; i < KEYS; i++) {
        const struct nal_cache_entry *entry = nal_cache_find(client->cache, key_of(i));

        FUZZ_CHECK(!entry ||
                   nal_cache_judge(client->cache, entry, client->now_ms + LEASE_MS) != NAL_FRESH);
    }
    FUZZ_CHECK(nal_cache_count(client, NAL_CACHE_ITEMS) <= KEYS);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct nal_client *client = nal_client_new(&(struct nal_pool){0x0ac80000, 4, 11211, 24}, 0, 0);

    FUZZ_CHECK(client &&
               !nal_cache_enable(client, NAL_CACHE_BYTES_MIN, LEASE_MS, NAL_CACHE_UPDATE));
    for (const uint8_t *end = data + size, *stop; data < end; data = stop < end ? stop + 2 : end) {
        if (!(stop = memmem(data, end - data, "\0|", 2)))
            stop = end;
        if (stop > data)
            answer(client, data, stop - data);
    }
    nal_client_free(client);
    return 0;
}
