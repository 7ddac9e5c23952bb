"""Clients that keep writing and reading through a failure, and know what they may be told."""

import random
import threading
import time

from harness import wait_for

KEYS = 2000
PATIENCE_S = 0.1


def await_standbys(lab):
    """Returns the status once the cluster is at rest, and every block set has a standby."""
    def settled():
        status = lab.status()
        resting = not status["moves"] and not status["moves_waiting"]
        return status if resting and status["standbys"] and not status["without_standby"] else None
    return wait_for(settled, "every block set to have a standby", 60)


class Writer(threading.Thread):
    """The only client of one address. Each value is a version, and versions only rise."""

    def __init__(self, lab, address):
        super().__init__(daemon=True)
        self.lab, self.address = lab, address
        self.version, self.last_key = 0, None
        self.acknowledged = dict.fromkeys((f"key{number}" for number in range(KEYS)), 0)
        self.stale, self.writes, self.longest_gap = [], 0, 0.0
        self.stopping = threading.Event()
        with lab.client(address) as client:
            client.send(b"".join(f"set {key} 7 3600 1 noreply\r\n0\r\n".encode()
                                 for key in self.acknowledged))
            client.set("key0", b"0", flags=7)
        self.written_at = time.monotonic()

    def check(self, items):
        self.stale += [(key, item.value) for key, item in items.items()
                       if int(item.value) < self.acknowledged[key]]

    def converse(self, client, keys):
        while not self.stopping.is_set():
            key = self.last_key = random.choice(keys)
            self.version += 1
            client.set(key, b"%d" % self.version, flags=7)
            self.acknowledged[key] = self.version
            self.writes += 1
            self.longest_gap = max(self.longest_gap, time.monotonic() - self.written_at)
            self.written_at = time.monotonic()
            self.check(client.gets(key, *random.sample(keys, 4)))

    def run(self):
        keys = list(self.acknowledged)
        while not self.stopping.is_set():
            try:
                with self.lab.client(self.address, timeout=PATIENCE_S) as client:
                    self.converse(client, keys)
            except (OSError, AssertionError):
                # A write that was given up may still land, and so overtake a later one.
                keys = [key for key in keys if key != self.last_key] or keys
                self.stopping.wait(0.01)

    def await_writes(self, count=50):
        goal = self.writes + count
        wait_for(lambda: self.writes >= goal, f"{self.address} to take writes")

    def finish(self):
        """Stops, reads every key, and returns the number of hits."""
        self.stopping.set()
        self.join()
        with self.lab.client(self.address) as client:
            items = client.gets(*self.acknowledged)
        self.check(items)
        assert {item.flags for item in items.values()} <= {7}
        return len(items)
