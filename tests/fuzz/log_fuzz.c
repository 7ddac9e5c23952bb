/*
 * The log's reader, and the restore behind it. The input is a list of pieces, each a byte that says
 * what to make of it, a length byte and that many bytes. Checksums are added here, since a fuzzer
 * would never guess them. Whatever is restored, the log must open, and open again afterwards.
 */
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

#include "cacheagent/engine/builtin/builtin.h"
#include "cacheagent/log/change_log.h"
#include "cacheagent/log/folder.h"
#include "cacheagent/log/reader.h"
#include "cacheagent/stream/checksum.h"
#include "cacheagent/stream/encoder.h"
#include "common/quantity.h"
#include "tests/fuzz/fuzz.h"

#define BLOCK_SETS 2
#define IDENTITY "the fuzzer"
#define BOOT "one boot"
/* The engine's threads make a run slow, so most inputs go through the reader alone. */
#define RESTORES 0xe0

enum input_kind {
    RAW_RECORDS,
    FRAME, /* of the type that its first byte gives, and then a checkpoint */
    ENTRY,
    DAMAGE, /* its bytes go into the last segment, at the offset that its first gives */
    KIND_COUNT,
};

static char folder[] = "/tmp/nal-log-fuzz-XXXXXX";

/* Syncs would be most of a run's time, and no input can tell whether they were made. */
int fsync(int fd)
{
    return fd < 0 ? -1 : 0;
}

int fdatasync(int fildes)
{
    return fsync(fildes);
}

static void remove_folder(void)
{
    struct error error;

    folder_clear_unused(folder, IDENTITY, &error);
    rmdir(folder);
}

static void put_frame(struct buffer *records, uint32_t index, struct span bytes)
{
    struct stream_checkpoint checkpoint = {.next_cas = 1, .flush_ms = ITEM_NEVER};
    struct buffer frames = {0};

    if (bytes.length) {
        wire_put(&frames, (unsigned char)bytes.data[0], 1);
        wire_put_counted(&frames, span_skip(bytes, 1));
    }
    encode_checkpoint(&frames, STREAM_CHECKPOINT, &checkpoint, NULL, 0,
                      checksum_frames(0, buffer_span(&frames)));
    log_record_put(records,
                   &(struct log_record){LOG_RECORD_PIECE, index, 1, .bytes = buffer_span(&frames)});
    buffer_free(&frames);
}

static void write_piece(struct log_files *files, uint8_t mode, struct span bytes)
{
    uint32_t index = mode / KIND_COUNT % BLOCK_SETS;
    struct buffer records = {0};
    struct error error;

    if (mode % KIND_COUNT == RAW_RECORDS)
        buffer_append(&records, bytes);
    else if (mode % KIND_COUNT == FRAME)
        put_frame(&records, index, bytes);
    else if (mode % KIND_COUNT == ENTRY)
        log_record_put(&records,
                       &(struct log_record){LOG_RECORD_ENTRY, index,
                                            .entry = {bytes.length % LOG_ROLE_COUNT, 1, 1}});
    else if (bytes.length)
        FUZZ_CHECK(pwrite(files->segment_fd, bytes.data, bytes.length, (uint8_t)bytes.data[0]) > 0);
    if (buffer_length(&records))
        FUZZ_CHECK(files_commit(files, buffer_span(&records), &error) == 0);
    buffer_free(&records);
}

static struct log_files open_files(void)
{
    struct error error;
    struct log_files files = {.folder = folder_open(folder, &error),
                              .limit = LOG_BYTES_MIN,
                              .head = {.boot = BOOT, .identity = IDENTITY},
                              .head_fd = -1,
                              .segment_fd = -1};

    FUZZ_CHECK(files.folder >= 0);
    return files;
}

static int count_record(const struct log_record *record, int64_t clock_ms, void *bytes,
                        struct error *error)
{
    (void)clock_ms, (void)error;
    *(uint64_t *)bytes += LOG_RECORD_HEADER_SIZE + record->bytes.length;
    return 0;
}

static void write_and_read(struct span input)
{
    struct log_files files = open_files();
    uint64_t bytes = 0;
    struct log_reader reader = {.apply = count_record, .data = &bytes};
    struct error error;

    FUZZ_CHECK(files_create(&files, &error) == 0);
    for (struct wire_reader rest = {input, false}; rest.rest.length >= 2;) {
        uint8_t mode = wire_get(&rest, 1);
        size_t length = wire_get(&rest, 1);

        write_piece(&files, mode, wire_take(&rest, MIN(length, rest.rest.length)));
    }
    files_close(&files);
    if (reader_read(&reader, &files, &error) > 0)
        FUZZ_CHECK(bytes < reader.bytes && reader.bytes == files_size(&files));
    files_close(&files);
    close(files.folder);
}

static struct engine_block_set *open_set(uint32_t index, void *engine, struct error *error)
{
    return builtin_open_fixed(engine, (struct endpoint){INADDR_LOOPBACK, 0}, index, error);
}

static uint64_t restore(void)
{
    struct workers_settings workers = {.memory = 4 * MIB,
                                       .threads = 1,
                                       .item_max = KIB,
                                       .max_connections = 1,
                                       .buffer_memory = MIB,
                                       .protected_percent = 50};
    struct log_settings settings = {.mode = LOG_MODE_ASYNC, .timeout_ms = 60000};
    struct error error;
    struct engine *engine = builtin_open(&workers, &error);

    FUZZ_CHECK(engine);
    snprintf(settings.dir, sizeof settings.dir, "%s", folder);

    struct change_log *log =
        change_log_open(&(struct change_log_start){&settings, workers.memory, IDENTITY, BOOT,
                                                   BLOCK_SETS, engine, open_set, .data = engine},
                        &error);

    FUZZ_CHECK(log);

    uint64_t kept = change_log_status(log)->kept;

    change_log_close(log);
    engine->ops->close(engine);
    return kept;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool has_folder;

    if (!has_folder) {
        FUZZ_CHECK(mkdtemp(folder) && atexit(remove_folder) == 0);
        has_folder = true;
    }
    if (size == 0)
        return 0;
    write_and_read(span_of(data + 1, size - 1));
    if (data[0] >= RESTORES) {
        uint64_t kept = restore();

        FUZZ_CHECK(restore() == kept);
    }
    return 0;
}
