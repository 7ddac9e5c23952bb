"""A move keeps every item as it is, whatever is done to the block set meanwhile."""

import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from harness import wait_for

MB = 1 << 20
TTL = 3600


def fill(client, count, size, prefix="key"):
    for number in range(count):
        client.send(b"set %s%d 0 0 %d noreply\r\n%s\r\n"
                    % (prefix.encode(), number, size, b"v" * size))
    assert client.command("mn") == "MN"


class Writer:
    """Sets and deletes random keys, and remembers what each should be."""

    def __init__(self, client, keys):
        self.client, self.keys = client, keys
        self.expected = {}
        self.random = random.Random(1)
        self.serial = itertools.count(1)

    def set(self, key):
        serial = next(self.serial)
        value, ttl = b"%d." % serial * self.random.randrange(1, 200), TTL + serial % 1000
        before = time.monotonic()
        reply = self.client.command(f"ms {key} {len(value)} F{serial} T{ttl} c", value)
        self.expected[key] = (value, serial, int(reply.removeprefix("HD c")),
                              before + ttl, time.monotonic() + ttl)

    def step(self):
        key = self.random.choice(self.keys)
        if self.random.random() < 0.3:
            assert self.client.delete(key) == (self.expected.pop(key, None) is not None)
        else:
            self.set(key)

    def check(self):
        found = self.client.gets(*self.keys)
        assert found == {key: each[:3] for key, each in self.expected.items()}
        for key, (*_, earliest, latest) in self.expected.items():
            before = time.monotonic()
            left = int(self.client.command(f"mg {key} t").removeprefix("HD t"))
            assert earliest - time.monotonic() - 3 <= left <= latest - before + 3


def test_there_and_back_under_writes_and_deletes(stage, address):
    home = stage.owner(address)
    with stage.lab.client(address) as client:
        writer = Writer(client, [f"key{number}" for number in range(2000)])
        for key in writer.keys:
            writer.set(key)
        for target in stage.next_node(home), home:
            move, steps = stage.begin(address, "--rate", "2M", to=target), 0
            while move.running():
                writer.step()
                steps += 1
            assert steps and move.figures()["to"] == target
            assert address in stage.lab.aliases(target) - stage.lab.aliases(move.source)
            writer.check()
        key, (_, _, token, *_) = writer.expected.popitem()
        assert client.cas(key, b"new", token) == "STORED"
        assert client.gets(key)[key].cas > max(each[2] for each in writer.expected.values())


@pytest.mark.parametrize("phase", ["copy", "gate"])
def test_a_flush_during_the_move_holds(stage, address, phase):
    with stage.lab.client(address) as client:
        fill(client, 500, 1000)
        with stage.held(address, phase) as move:
            assert client.command("flush_all") == "OK"
            client.set("later", b"kept")
        move.figures()
        assert set(client.gets("later", *(f"key{number}" for number in range(500)))) == {"later"}


def test_a_delayed_flush_comes_at_the_target(stage, address):
    with stage.lab.client(address) as client:
        client.set("key", b"doomed")
        with stage.held(address, "gate") as move:
            assert client.command("flush_all 3") == "OK"
        move.figures()
        wait_for(lambda: client.get("key") is None, "the flush")


def test_the_copy_is_paced(stage, address):
    with stage.lab.client(address) as client:
        fill(client, 1000, 1000)
    figures = stage.move(address, "--rate", "2M")
    assert figures["items"] == 1000
    assert figures["copy_us"] / 1e6 > 0.9 * figures["bytes"] / (2 * MB) - 0.05


def test_the_copy_ends_though_writes_outrun_it(stage, address):
    done, size = Event(), 100_000

    def overwrite(client):
        for turn in itertools.count():
            for number in range(20):
                client.set(f"key{number}", b"%06d" % turn * (size // 6))
            if done.is_set():
                return turn

    with stage.lab.client(address) as client, ThreadPoolExecutor(1) as pool:
        fill(client, 20, size)
        writing = pool.submit(overwrite, client)
        try:
            figures = stage.move(address, "--rate", "2M")
        finally:
            done.set()
        last = b"%06d" % writing.result() * (size // 6)
        assert figures["bytes"] > 2 * 20 * size
        assert all(client.get(f"key{number}") == last for number in range(20))


def test_other_block_sets_are_served_during_the_cut(stage, address):
    owners = stage.lab.owners()
    others = [each for each in reversed(owners) if each != address][:len(stage.nodes) * 2]
    with stage.held(address, "cut") as move:
        assert {move.source, move.target} <= {owners[each] for each in others}
        for each in others:
            with stage.lab.client(each) as client:
                assert client.get("absent") is None
    move.figures()


def test_the_target_makes_room_within_its_limit(start_stage):
    stage = start_stage(nodes=2, addresses=2, memory="32,8")
    large, small = sorted(stage.lab.addresses, key=stage.owner)
    with stage.lab.client(large) as arriving, stage.lab.client(small) as resident:
        fill(arriving, 5000, 4000)
        fill(resident, 1500, 4000)
        figures = stage.move(large, "--force")
        stats = [arriving.stats(), resident.stats()]
        assert 4 * MB < sum(int(each["bytes"]) for each in stats) <= 8 * MB
        kept = arriving.gets(*(f"key{number}" for number in range(5000)))
        assert kept and all(item.value == b"v" * 4000 for item in kept.values())
        assert len(kept) <= figures["items"] < 2000
        assert figures["items"] + figures["evicted"] == 5000


def count_items(client, count):
    return len(client.gets(*(f"key{number}" for number in range(count))))


@pytest.mark.parametrize("count, cause", [(5000, "has 8.0 MB of memory"), (2070, "has no room")],
                         ids=["larger than the memory", "larger than the room in it"])
def test_a_block_set_that_cannot_fit_stays_whole(start_stage, count, cause):
    stage = start_stage(nodes=2, addresses=2, memory="32,8")
    large = min(stage.lab.addresses, key=stage.owner)
    with stage.lab.client(large) as client:
        fill(client, count, 4000)
        failure = stage.begin(large).failure()
        assert cause in failure and "--force" in failure
        assert cause in stage.lab.events("move_failed")[0]
        assert count_items(client, count) == count


def test_a_drain_prefers_a_node_with_room_and_else_moves_what_fits(start_stage):
    stage = start_stage(nodes=3, addresses=4, memory="32,8,32")
    lab = stage.lab
    large, other = sorted(lab.aliases("node1"))
    stage.move(other, to="node3")  # by their count alone, node2 would be next
    with lab.client(large) as client:
        fill(client, 5000, 4000)
        wait_for(lambda: sum(each["items"] for each in lab.status()["block_sets"]) == 5000,
                 "the controller to know the size")
        lab.nalctl("drain", "node1")
        assert (stage.owner(large), count_items(client, 5000)) == ("node3", 5000)
        lab.nalctl("drain", "node3")
        assert stage.owner(large) == "node2" and 0 < count_items(client, 5000) < 2100
