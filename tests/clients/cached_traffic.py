"""Clients with caches on a lab's hosts, and the checker of what they saw.

Each key has one writer, whose values count up, and every client reads every key. The hosts of a lab
share a clock, so times from different hosts can be compared.
"""

import bisect
import ctypes
import random
import time
from collections import defaultdict, namedtuple

from harness import PLAIN, wait_for
from harness.remote import stopping

OK = 0
HITS, MISSES, NO_LEASE, REFRESHES, UNCHANGED, RENEWALS, INVALIDATIONS = range(7)

# `time` is when a write was acknowledged, and when a read began. A delete takes a version too.
Write = namedtuple("Write", "key version time")
Read = namedtuple("Read", "key version time")
History = namedtuple("History", "events failures figures")


class Value(ctypes.Structure):
    _fields_ = [("data", ctypes.c_void_p), ("length", ctypes.c_size_t),
                ("flags", ctypes.c_uint32), ("cas", ctypes.c_uint64)]


class Wanted(ctypes.Structure):
    _fields_ = [("key", ctypes.c_char_p), ("status", ctypes.c_int), ("value", Value)]


class CachingClient:
    """libnal's shared library, in this process."""

    def __init__(self, addresses, lease_ms, mode=0, timeout_ms=300):
        self.nal = ctypes.CDLL(str(PLAIN.path("lib/libnal.so")))
        self.nal.nal_client_new.restype = ctypes.c_void_p
        self.nal.nal_cache_count.restype = ctypes.c_uint64
        self.free = ctypes.CDLL(None).free
        pool = (ctypes.c_uint32 * 3)()
        assert self.nal.nal_pool_init(pool, b"10.200.0.0/16", addresses, 11211, None,
                                      ctypes.c_size_t(0)) == 0
        self.handle = ctypes.c_void_p(self.nal.nal_client_new(pool, 0, timeout_ms))
        assert self.nal.nal_cache_enable(self.handle, ctypes.c_size_t(0), lease_ms, mode) == 0

    def read(self, keys):
        """Each key's status, and its number or None."""
        reads = (Wanted * len(keys))(*(Wanted(key) for key in keys))
        self.nal.nal_get_many(self.handle, reads, ctypes.c_size_t(len(keys)))
        found = [(each.status, int(ctypes.string_at(each.value.data)) if each.value.data else None)
                 for each in reads]
        for each in reads:
            self.free(ctypes.c_void_p(each.value.data))
        return found

    def write(self, key, number):
        """None deletes. True if it was acknowledged."""
        if number is None:
            return self.nal.nal_delete(self.handle, key) >= 0
        text = b"%d" % number
        return self.nal.nal_set(self.handle, key, text, ctypes.c_size_t(len(text)), 0, 0) == OK

    def figures(self):
        return [self.nal.nal_cache_count(self.handle, figure) for figure in range(7)]


def read_thrice(addresses, count):
    """On a host. Each multi-get begins after the lease of the one before has run out."""
    client = CachingClient(addresses, lease_ms=1, timeout_ms=30_000)
    keys = [b"key%d" % n for n in range(count)]
    assert all(client.write(key, 1) for key in keys)
    for _ in range(3):
        assert client.read(keys) == [(OK, 1)] * count
        time.sleep(0.002)
    return client.figures()


def converse(number, clients, addresses, lease_ms, progress):
    """On a host, until it is stopped. Its file gets a ! for a failed read, and a . for 20 good."""
    client = CachingClient(addresses, lease_ms, mode=number % 2)
    chance = random.Random(number)
    keys = [b"key%d" % n for n in range(60)]
    events, failures, version, clean = [], 0, 0, 0
    while not stopping():
        key = chance.choice(keys[number::clients])
        chosen = chance.choices(keys, k=chance.choice([1, 1, 8]))
        if chance.random() < 0.1:
            version += 1
            if client.write(key, version if chance.random() < 0.9 else None):
                events.append(Write(key, version, time.monotonic()))
            chosen.append(key)
        began = time.monotonic()
        found = client.read(chosen)
        events += [Read(key, seen, began) for key, (_, seen) in zip(chosen, found) if seen]
        failed = any(status < 0 for status, _ in found)
        failures += failed
        clean = 0 if failed else clean + 1
        if failed or clean % 20 == 0:
            with open(progress, "a") as file:
                file.write("!" if failed else ".")
        time.sleep(0.002)  # This only sets the pace of the load.
    return History(events, failures, client.figures())


def violations(histories, lease_ms):
    """A write that failed may be carried out at any later time, so its value proves nothing."""
    writes = defaultdict(list)
    for history in histories:
        for event in history.events:
            if isinstance(event, Write):
                writes[event.key].append(event)
    found = []
    for history in histories:
        written, seen, earlier, call = {}, {}, {}, None
        for event in history.events:
            if isinstance(event, Write):
                written[event.key] = event.version
                continue
            if event.time != call:
                earlier, call = dict(seen), event.time
            ordered = writes[event.key]
            after = bisect.bisect_right(ordered, event.version, key=lambda write: write.version)
            if not after or ordered[after - 1].version != event.version:
                continue
            if after < len(ordered) and event.time - ordered[after].time > lease_ms / 1000:
                found.append(("stale", event, ordered[after]))
            if event.version < written.get(event.key, 0):
                found.append(("own write", event))
            if event.version < earlier.get(event.key, 0):
                found.append(("went back", event))
            seen[event.key] = max(event.version, seen.get(event.key, 0))
    return found


class CachedTraffic:
    """Runs while it is entered, and is checked when it is left."""

    def __init__(self, lab, folder, hosts, lease_ms=300):
        self.lease_ms = lease_ms
        self.files = [folder / f"progress{number}" for number in range(len(hosts))]
        for file in self.files:
            file.write_text("")
        self.tasks = [lab.start(host, converse, number, len(hosts), len(lab.addresses), lease_ms,
                                self.files[number]) for number, host in enumerate(hosts)]

    def __enter__(self):
        self.await_calm()
        return self

    def __exit__(self, kind, *_):
        self.histories = [task.stop() for task in self.tasks]
        found = violations(self.histories, self.lease_ms)
        assert kind or not found, f"{len(found)} violations, such as {found[:5]}"

    def _await(self, marks, numbers, what):
        files = [self.files[number] for number in numbers or range(len(self.files))]
        starts = [len(file.read_text()) for file in files]
        wait_for(lambda: all(marks in file.read_text()[start:]
                             for file, start in zip(files, starts)), what)

    def await_calm(self, *numbers):
        """Until these clients, or all, have read for more than a lease without a failure."""
        self._await("." * (self.lease_ms // 40 + 1), numbers, "reads without a failure")

    def await_failures(self, *numbers):
        self._await("!!!", numbers, "reads to fail")

    def total(self, figure):
        return sum(history.figures[figure] for history in self.histories)
