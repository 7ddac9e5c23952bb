/* What a server sends in answer to libnal's read of three keys. The first byte picks the request.
 */
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lookup/request.h"
#include "tests/fuzz/fuzz.h"

#define KEYS 3
#define ADDRESSES 4

static size_t length_of(const struct nal_wanted_list *list)
{
    size_t count = 0;

    for (const struct nal_wanted *each = list->first; each; each = each->next, count++)
        FUZZ_CHECK(each->read->status == NAL_NOT_FOUND);
    return count;
}

static void collect(struct nal_client *client, struct nal_request *request)
{
    struct nal_read reads[KEYS] = {{.key = "a"}, {.key = "b"}, {.key = "c"}};
    struct nal_wanted keys[KEYS];
    struct nal_wanted_list again = {0};

    for (uint32_t i = 0; i < KEYS; i++) {
        reads[i].status = NAL_NOT_FOUND;
        keys[i] = (struct nal_wanted){
            .read = &reads[i], .block_set = request->as_guests ? i : 0, .length = 1};
        nal_request_add(request, &keys[i]);
    }

    enum nal_status status = nal_request_collect(client, request, 0, &again);

    FUZZ_CHECK(status < 0 || (status == NAL_OK && !request->keys.first));
    FUZZ_CHECK(length_of(&again) + length_of(&request->keys) <= KEYS);
    FUZZ_CHECK(!strpbrk(client->transfer.cause, "\r\n"));
    for (uint32_t i = 0; i < KEYS; i++) {
        FUZZ_CHECK((reads[i].status == NAL_OK) == (reads[i].value.data != NULL));
        FUZZ_CHECK(!reads[i].value.data || !reads[i].value.data[reads[i].value.length]);
        FUZZ_CHECK(nal_hints_route(&client->hints, i, 0).at < ADDRESSES);
        free(reads[i].value.data);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int ends[2];

    if (!size)
        return 0;
    FUZZ_CHECK(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0);
    FUZZ_CHECK(write(ends[1], data + 1, size - 1) == (ssize_t)size - 1);
    close(ends[1]);

    struct nal_client *client =
        nal_client_new(&(struct nal_pool){0x0ac80000, ADDRESSES, 11211, 24}, 0, 0);

    FUZZ_CHECK(client);
    collect(client, &(struct nal_request){.connection = &(struct nal_connection){.fd = ends[0]},
                                          .as_guests = data[0] & 1,
                                          .lists = data[0] & 2});
    nal_client_free(client);
    close(ends[0]);
    return 0;
}
