#include "cacheagent/engine/builtin/protocol/guest.h"

#include <sys/param.h>

#define ADDRESS_DIGITS 8
#define VALUE_FRAMING_MAX (sizeof("NV   \r\n\r\n") + 3 * DECIMAL_MAX)
/* The work (store/work.h) for each byte of a list, which is a walk through the block sets. */
#define LIST_WORK 16

struct guest_read {
    struct span line; /* with its end */
    struct guest_target *target;
    struct store_key key;
};

/* No branch depends on a digit, since the CPU could not predict it. */
bool guest_read_address(struct span word, uint32_t *address)
{
    uint32_t sum = 0;
    bool wrong = false;

    if (word.length != ADDRESS_DIGITS)
        return false;
    for (size_t i = 0; i < ADDRESS_DIGITS; i++) {
        unsigned byte = (uint8_t)word.data[i];

        wrong |= (byte - '0' > 9) & (byte - 'a' > 5);
        sum = sum << 4 | ((byte & 0xf) + 9 * (byte >> 6));
    }
    *address = sum;
    return !wrong;
}

static void find(const struct session_exchange *exchange, struct guest_target *targets,
                 size_t count)
{
    struct guest_host *host = exchange->context->guests;

    if (host)
        host->find(host, targets, count);
}

static size_t output_length(const struct session_exchange *exchange)
{
    return buffer_length(exchange->output) + exchange->context->loaned_bytes;
}

/* Makes *visit an exchange on the target, or replies with a refusal and is false. */
static bool enter(struct session_exchange *exchange, const struct guest_target *target,
                  struct session_exchange *visit)
{
    struct guest_host *host = exchange->context->guests;

    if (!target->set || !host->enter(host, target)) {
        buffer_append(exchange->output, target->set ? GUEST_NOT_NOW : GUEST_NOT_HERE);
        return false;
    }
    *visit = *exchange;
    visit->set = target->set;
    visit->counters = store_block_set_counters(target->set);
    return true;
}

static void leave(struct session_exchange *exchange, const struct guest_target *target,
                  size_t received, size_t sent)
{
    struct guest_host *host = exchange->context->guests;

    if (!host->leave(host, target, received, sent))
        exchange->work_end = 0;
}

void guest_visit(struct session_exchange *exchange, uint32_t address,
                 const struct text_request *request, guest_server *serve, const void *argument)
{
    size_t before = output_length(exchange);
    struct guest_target target = {.address = address};
    struct session_exchange visit;

    find(exchange, &target, 1);
    if (!enter(exchange, &target, &visit))
        return;
    serve(&visit, argument);
    leave(exchange, &target, (size_t)(request->end - request->start),
          output_length(exchange) - before);
}

void guest_list(struct session_exchange *exchange, const struct text_request *request)
{
    struct guest_host *host = exchange->context->guests;
    struct buffer list = {0};

    if (request->key.bytes.length) {
        buffer_append(exchange->output, TEXT_BAD_LINE);
        return;
    }
    if (host)
        host->list(host, &list);

    struct span addresses = list.failed ? SPAN("") : buffer_span(&list);

    buffer_printf(exchange->output, "NL %zu\r\n", addresses.length);
    buffer_append(exchange->output, addresses);
    buffer_append(exchange->output, SPAN("\r\n"));
    *exchange->work += LIST_WORK * addresses.length;
    buffer_free(&list);
}

/* The key comes first, because memcached hangs up on an unknown line that ends in "HTTP/...". */
static bool parse_read(struct span arguments, struct guest_read *read)
{
    *read->target = (struct guest_target){0};
    read->key.bytes = text_word(&arguments);
    return read->key.bytes.length <= ITEM_KEY_MAX &&
           guest_read_address(text_short_word(&arguments), &read->target->address) &&
           !text_short_word(&arguments).length;
}

/* Takes the next line off *input, if it is a whole and well-formed `ng1`. */
static bool parse_next_read(struct span *input, struct guest_read *read)
{
    const struct span name = SPAN("ng1 ");

    if (input->length <= name.length || memcmp(input->data, name.data, name.length) != 0)
        return false;

    const char *newline = memchr(input->data, '\n', MIN(input->length, SESSION_LINE_MAX));

    if (!newline || !parse_read(text_line(input->data + name.length, newline), read))
        return false;
    read->line = span_of(input->data, newline + 1 - input->data);
    *input = span_skip(*input, read->line.length);
    return true;
}

/* With thousands of block sets, each step from an address to an item misses the CPU's cache. So
 * all the keys take each step together. */
static void prefetch(struct guest_read *reads, size_t count)
{
    for (const struct guest_read *each = reads; each < reads + count; each++)
        if (each->target->set)
            store_prefetch_index(each->target->set);
    for (struct guest_read *each = reads; each < reads + count; each++) {
        if (each->target->set) {
            each->key = store_key(each->target->set, each->key.bytes);
            store_prefetch(each->target->set, each->key);
        }
    }
    for (const struct guest_read *each = reads; each < reads + count; each++)
        if (each->target->set)
            store_prefetch_item(each->target->set, each->key);
}

static void write_value(struct session_exchange *exchange, const struct item *item)
{
    char *to = exchange_reserve(exchange, VALUE_FRAMING_MAX, item->value);

    if (to)
        text_put_item(exchange, exchange_copy(to, SPAN("NV")), item, true);
}

static void serve_read(struct session_exchange *exchange, const struct guest_read *read)
{
    size_t before = output_length(exchange);
    struct session_exchange visit;
    struct item item;

    if (!enter(exchange, read->target, &visit))
        return;
    if (cache_get(&visit, read->key, &item))
        write_value(&visit, &item);
    else
        buffer_append(exchange->output, SPAN("EN\r\n"));
    leave(exchange, read->target, read->line.length, output_length(exchange) - before);
}

void guest_get(struct session_exchange *exchange, const struct text_request *request)
{
    struct guest_read reads[EXCHANGE_LOOKAHEAD];
    struct guest_target targets[EXCHANGE_LOOKAHEAD];
    struct span ahead = exchange->input;
    size_t count = 1;

    for (size_t i = 0; i < EXCHANGE_LOOKAHEAD; i++)
        reads[i].target = &targets[i];
    reads[0].line = span_of(request->start, request->end - request->start);
    if (!parse_read(request->arguments, &reads[0])) {
        buffer_append(exchange->output, TEXT_BAD_LINE);
        return;
    }
    while (count < EXCHANGE_LOOKAHEAD && parse_next_read(&ahead, &reads[count]))
        count++;
    find(exchange, targets, count);
    prefetch(reads, count);
    for (size_t i = 0; i < count && (i == 0 || !exchange_must_stop(exchange)); i++) {
        exchange_seek(exchange, reads[i].line.data + reads[i].line.length);
        serve_read(exchange, &reads[i]);
    }
}

/* The reply always has a line, and its prefix tells it from an older server's refusal. */
static void serve_write(struct session_exchange *exchange, const struct guest_target *target,
                        struct span write, size_t received)
{
    size_t before = output_length(exchange);
    struct session session = {.protocol = SESSION_TEXT};
    struct session_exchange visit;

    if (!enter(exchange, target, &visit))
        return;
    visit.session = &session;
    visit.input = write;
    buffer_append(exchange->output, SPAN("NW "));

    size_t prefixed = output_length(exchange);

    text_serve_one_write(&visit);
    if (output_length(exchange) == prefixed)
        buffer_append(exchange->output, SPAN("\r\n"));
    leave(exchange, target, received, output_length(exchange) - before);
}

bool guest_write(struct session_exchange *exchange, const struct text_request *request,
                 struct span flags, uint32_t length)
{
    struct span flag = text_short_word(&flags), write;
    size_t size = (size_t)(request->end - request->start) + length;
    struct guest_target target = {0};

    if (!span_equal(request->key.bytes, SPAN("nw1")) || !flag.length || flag.data[0] != '@' ||
        !guest_read_address(span_skip(flag, 1), &target.address) || text_short_word(&flags).length)
        return false;
    /* At its address, such a value is refused as it arrives, and need not be kept. */
    if (size > exchange->context->node->item_max + SESSION_LINE_MAX) {
        buffer_append(exchange->output, GUEST_NOT_NOW);
        exchange_skip(exchange, length + 2);
        return true;
    }

    enum text_value value = text_take_value(exchange, request, length, &write);

    if (value == TEXT_VALUE_TAKEN) {
        find(exchange, &target, 1);
        serve_write(exchange, &target, write, size + 2);
    } else if (value == TEXT_VALUE_UNENDED) {
        buffer_append(exchange->output, TEXT_BAD_CHUNK);
    }
    return true;
}
