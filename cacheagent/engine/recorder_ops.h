/*
 * What a log needs of an engine. A *recorder* turns each change of one block set into frames of the
 * stream's version 2, hands them to a sink in pieces that end with a checkpoint, and holds the
 * replies that depend on them until the sink confirms their position.
 *
 * Every change is recorded, evictions too, and a snapshot only repeats items among them. So any
 * suffix of the pieces gives a block set that may lack items, but has no old value.
 */
#ifndef NAL_ENGINE_RECORDER_OPS_H
#define NAL_ENGINE_RECORDER_OPS_H

#include "cacheagent/engine/engine.h"

struct engine_recorder;

/*
 * A write that a worker makes for the sink, between two of its turns and without its lock. That
 * spares two switches between threads, which cost more than the write. If the disk keeps it
 * waiting, the sink has the worker go on in a new thread. `run` is then false, and the old thread
 * ends without touching the engine.
 */
struct recorder_errand {
    bool (*run)(void *data); /* NULL while there is none */
    void *data;
};

struct recorder_piece {
    struct span frames;
    uint64_t generation; /* of the sink, when these frames were made */
    uint64_t first_cas;
    uint64_t position;
    struct recorder_errand *errand; /* the worker's, which the sink may fill in; or NULL */
};

/* One for all block sets. Its callbacks never wait for a disk. */
struct recorder_sink {
    /* 0 while nothing is to be recorded or held. Frames of an earlier one are thrown away. */
    _Atomic uint64_t generation;
    _Atomic bool congested;  /* imports and clients are to wait until it has caught up */
    int64_t clock_offset_ms; /* from this host's clock to the one in the frames */
    /* From any thread, under a worker's lock. Without frames, memory has run out. */
    void (*append)(void *data, const struct recorder_piece *piece);
    /* From the control thread, under a worker's lock: the recorder is about to be freed. */
    void (*ended)(void *data);
};

/* For the control thread, except `confirm`. */
struct engine_recorder_ops {
    /* It lives until `end`, or until the block set is dropped. `data` is for the callbacks. */
    struct engine_recorder *(*begin)(struct engine_block_set *set, struct recorder_sink *sink,
                                     void *data, struct error *error);
    /* The block set is stopped for good, since this releases its held replies. */
    void (*end)(struct engine_recorder *recorder);
    /* From any thread, until the sink's `ended` returns. */
    void (*confirm)(struct engine_recorder *recorder, uint64_t position);
    /* Gives the worker that is away on this errand a new thread. It takes no lock. */
    int (*replace)(struct recorder_errand *errand, struct error *error);
    /* Hands over a piece now, with the counters. Until it is confirmed no request for any key is
     * answered, no import goes on, and no move is committed. */
    void (*barrier)(struct engine_recorder *recorder);
    /* Makes the next slice the first of a new snapshot. */
    void (*rewind)(struct engine_recorder *recorder);
    /* Records about `bytes` more of the snapshot, and adds how many to *done. True at its end. */
    bool (*snapshot)(struct engine_recorder *recorder, size_t bytes, uint64_t *done);
    /* Ends an import of recorded pieces, whose clock now reads `now_ms`. Unless they are `exact`,
     * CAS tokens may have been given out after the last. */
    int (*conclude)(struct engine_block_set *set, int64_t now_ms, bool exact, struct error *error);
};

#endif
