"""What a standby's copy holds, and moves that take it."""

import re

import pytest
from test_items import Writer

from harness import wait_for
from harness.filling import count_present, fill


@pytest.fixture(scope="module")
def stage(start_module_stage):
    return start_module_stage({"controller.standbys": 1}, nodes=3, addresses=6, memory="32M")


def standby_of(stage, address):
    """Waits until it has one."""
    def ready():
        return next(each["standby"] for each in stage.lab.status()["block_sets"]
                    if each["address"] == address)

    return wait_for(ready, f"a standby for {address}")


def metric(stage, node, name):
    with stage.lab.connect("127.0.0.1", node, port=11381) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        text = connection.makefile().read()
    return float(re.search(rf"^nal_agent_{name} (\S+)$", text, re.M)[1])


def test_a_copy_takes_memory_and_is_no_load(stage, address):
    standby = standby_of(stage, address)
    with stage.lab.client(address) as client:
        fill(client, "key", 1000)
        wait_for(lambda: metric(stage, standby, "copy_items") == 1000)
        assert metric(stage, standby, "copy_bytes") == metric(stage, stage.owner(address),
                                                              "used_bytes")
        assert metric(stage, standby, "items") == metric(stage, standby, "requests_total") == 0
        assert client.command("flush_all") == "OK"
        assert metric(stage, standby, "copy_items") == 0


def test_a_move_to_the_standby_copies_nothing_and_one_elsewhere_everything(stage, address):
    with stage.lab.client(address) as client:
        writer = Writer(client, [f"key{number}" for number in range(500)])
        for key in writer.keys:
            writer.set(key)
        for to_standby in True, False, True:
            standby = standby_of(stage, address)
            third, = set(stage.nodes) - {standby, stage.owner(address)}
            move = stage.begin(address, to=standby if to_standby else third)
            while move.running():
                writer.step()
            figures = move.figures()
            assert (figures["bytes"] == 0) == to_standby
            assert (figures["connections"], figures["resets"]) == (1, 0)
            writer.check()
        key, (_, _, token, *_) = writer.expected.popitem()
        assert client.cas(key, b"new", token) == "STORED"
        assert client.command("flush_all") == "OK"


def test_a_move_to_the_standby_brings_what_its_copy_has_evicted(stage, address):
    with stage.lab.client(address) as client:
        fill(client, "kept", 2000)
        standby, owner = standby_of(stage, address), stage.owner(address)
        # The rival must press on the standby's memory alone, and not on the owner's by its copy.
        rival = wait_for(lambda: next((
            each["address"] for each in stage.lab.status()["block_sets"]
            if each["address"] != address and each["standby"]
            and standby in (each["node"], each["standby"])
            and owner not in (each["node"], each["standby"])), None), "a rival")
        with stage.lab.client(rival) as other:
            for turn in range(20):
                fill(other, f"rival{turn}-", 1000, 10_000)
                assert count_present(other, f"rival{turn}-", 1000)
                other.gets(*(f"rival{turn}-{number}" for number in range(1000)))
                if metric(stage, standby, "copy_evictions_total") and turn >= 8:
                    break
            assert other.command("flush_all") == "OK"
        assert standby_of(stage, address) == standby
        before = metric(stage, owner, "standby_resent_items_total")
        assert stage.move(address, to=standby)["bytes"] == 0
        assert metric(stage, owner, "standby_resent_items_total") > before
        assert count_present(client, "kept", 2000) == 2000
