"""Traffic through one client, with every reply checked against what the client was promised.

A checker alone writes its keys, so it knows each one's value. It reads a key before it writes it,
so a later write cannot hide a lost one, and it never rewrites the keys that it calls cold. Counters
are shared by the checkers of one family, which must hash alike.
"""

import random
import re
import time
from collections import Counter

MISS = "-"
VALUE_SIZES = [20] * 30 + [300] * 15 + [3000] * 4 + [70000]
COUNTERS = 4


class Checker:
    def __init__(self, adapter, name, family, keys):
        self.adapter, self.name = adapter, name
        self.random = random.Random(name)
        stem = re.sub(r"\W+", "_", name)
        self.hot = [f"{stem}:hot:{i}" for i in range(keys)]
        self.cold = [f"{stem}:cold:{i}" for i in range(keys)]
        stem = re.sub(r"\W+", "_", family)
        self.incr_keys = [f"{stem}:incr:{i}" for i in range(COUNTERS)]
        self.cas_keys = [f"{stem}:cas:{i}" for i in range(COUNTERS)]
        # The counts that this checker was told it had raised each counter to.
        self.counted = {key: [] for key in self.incr_keys + self.cas_keys}
        self.values = {}  # without the keys whose value a fault has left unknown
        self.version = 0
        self.requests = Counter()
        self.faults = Counter()
        self.examples = []
        self.steps = self.conflicts = self.slowest = self.slowest_end = 0

    def fault(self, kind, text):
        self.faults[kind] += 1
        if len(self.examples) < 5:
            self.examples.append(f"{time.strftime('%T')} {self.name}: {kind}: {text[:200]}")

    def ask(self, verb, *words, expect=r"(?!error).+"):
        """The reply, or None after an error."""
        start = time.monotonic()
        reply = self.adapter.ask(verb, *words)
        seconds = time.monotonic() - start
        if seconds > self.slowest:
            self.slowest, self.slowest_end = seconds, time.time()
        self.requests[verb] += 1
        if re.fullmatch(expect, reply):
            return reply
        self.fault("errors", f"{verb} {words[0]} -> {reply}")
        return None

    def new_value(self, key):
        self.version += 1
        filler = self.random.randbytes(self.random.choice(VALUE_SIZES) // 2).hex()
        return f"{key}={self.version}={filler}"

    def compare(self, key, found):
        wanted = self.values.get(key, found)
        if found != wanted:
            del self.values[key]
            older = found.startswith(f"{key}=") and found.split("=")[:2] != wanted.split("=")[:2]
            kind = "lost" if found == MISS else "stale" if older else "errors"
            self.fault(kind, f"{key} is {found[:60]}, not {wanted[:60]}")

    def read(self, verb, *keys):
        """Whether all the keys are there."""
        reply = self.ask(verb, *keys)
        for key, found in zip(keys, reply.split(), strict=True) if reply else ():
            self.compare(key, found)
        return reply is not None and MISS not in reply.split()

    def write(self, verb, key):
        value = MISS if verb == "delete" else self.new_value(key)
        self.values.pop(key, None)
        if self.ask(verb, key, *([] if value == MISS else [value]), expect="done"):
            self.values[key] = value

    def overwrite(self):
        key = self.random.choice(self.hot)
        present = self.read("get", key)
        self.write("delete" if present and self.random.random() < 0.2 else "set", key)

    def read_many(self):
        self.read("mget", *self.random.sample(self.hot, 5), *self.random.sample(self.cold, 5))

    def swap(self):
        """A CAS token works once. The read in between gives a move time to come."""
        key = self.random.choice(self.hot)
        if self.read("gets", key):
            self.read("get", self.random.choice(self.cold))
            self.write("cas", key)
            self.ask("cas", key, "spent-token", expect="exists")

    def count_by_incr(self):
        key = self.random.choice(self.incr_keys)
        if count := self.ask("incr", key, expect=r"\d+"):
            self.counted[key].append(int(count))

    def count_by_cas(self):
        key = self.random.choice(self.cas_keys)
        if seen := self.ask("gets", key, expect=r"\d+"):
            reply = self.ask("cas", key, str(int(seen) + 1), expect="done|exists")
            self.conflicts += reply == "exists"
            if reply == "done":
                self.counted[key].append(int(seen) + 1)

    def fill(self):
        for key in self.hot + self.cold:
            self.write("set", key)
        for key in self.counted:
            self.ask("set", key, "0", expect="done")
        self.read_all()

    def step(self):
        self.random.choice([self.overwrite, self.overwrite, self.read_many, self.swap,
                            self.count_by_incr, self.count_by_cas])()
        self.steps += 1

    def read_all(self):
        keys = self.hot + self.cold
        for start in range(0, len(keys), 50):
            self.read("mget", *keys[start:start + 50])

    def check_counters(self, everyone):
        """Each count from 1 up was reached by exactly one checker, and the last is the value."""
        for key in self.counted:
            counts = sorted(count for each in everyone for count in each.counted.get(key, []))
            value = self.ask("get", key)
            if value != str(len(counts)) or counts != list(range(1, len(counts) + 1)):
                self.fault("miscounts", f"{key} is {value} after {len(counts)} increments, "
                           f"of which {len(set(counts))} were distinct")
