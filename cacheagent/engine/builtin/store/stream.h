/*
 * Writes a block set of the store as a stream (stream/format.h), and builds one from a stream. A
 * writer or a reader is used under the same lock as its block set's store.
 */
#ifndef NAL_ENGINE_BUILTIN_STORE_STREAM_H
#define NAL_ENGINE_BUILTIN_STORE_STREAM_H

#include "cacheagent/engine/builtin/store/store.h"
#include "common/buffer.h"

struct stream_writer;
struct stream_reader;

/* From now on every change to what was already written, evictions included, is appended to `out` as
 * it happens. The caller owns `out`, may empty or swap it between calls into the store, and bounds
 * it by holding back the block set's requests: each byte is metered as work (store/work.h), so a
 * budget of work is also a limit on what a run of requests adds. A block set may have several
 * writers. */
struct stream_writer *stream_writer_new(struct store_block_set *set, struct buffer *out,
                                        struct error *error);
/* As stream_writer_new, which writes version 1, for version 2. */
struct stream_writer *stream_writer_new_2(struct store_block_set *set, struct buffer *out,
                                          struct error *error);
/* For version 2, at any point before the end. It takes 53 bytes, and some 600 with counters. A
 * delayed flush reaches the reader only in a checkpoint or the end mark. */
void stream_write_checkpoint(struct stream_writer *writer, uint64_t position, bool with_counters);
/* Appends a present item again, for a reader that has evicted it. */
void stream_write_item(struct stream_writer *writer, const struct item *item);
/* Appends about `bytes` more of the snapshot, in a time that is bounded by `bytes` too. True once
 * all of it is written. It gets there however fast the block set is written to. */
bool stream_write_snapshot(struct stream_writer *writer, size_t bytes);
/* After the snapshot: appends the end mark and stops following changes. Constant time. */
void stream_write_end(struct stream_writer *writer);
/* At any point, but before the block set is freed. */
void stream_writer_free(struct stream_writer *writer);

/* `set` must be new and empty. */
struct stream_reader *stream_reader_new(struct store_block_set *set, struct error *error);
/* For a stream that may last for weeks, in which a clock that runs faster than the writer's would
 * otherwise take ever more off each new item's life. */
void stream_reader_follow_drift(struct stream_reader *reader);
/* Before the first bytes: the writer began no sooner than this time of the reader's store. The
 * first frame then counts as written at that time, so its delay needs no later correction. */
void stream_reader_begun_after(struct stream_reader *reader, int64_t ms);
/* Applies the next bytes, which may be cut anywhere, evicting as needed. Any input is safe.
 * Times to live are only as right as the time that both stores were last given. */
int stream_read(struct stream_reader *reader, struct span bytes, struct error *error);
bool stream_reader_ended(const struct stream_reader *reader);
/* The position of the last checkpoint that was read, or 0. */
uint64_t stream_reader_position(const struct stream_reader *reader);
/* Ends a stream that has stopped without an end mark, as if its last checkpoint had been one. The
 * next CAS token is `token_gap` past the checkpoint's, for those that the writer gave out since.
 * False if there was no checkpoint. */
bool stream_reader_conclude(struct stream_reader *reader, uint64_t token_gap);
void stream_reader_free(struct stream_reader *reader);

#endif
