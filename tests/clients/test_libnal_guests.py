"""libnal's one connection for each worker thread, through moves, a change of engine and a failover.
"""

import re

import pytest

from harness import wait_for
from real_clients import Adapter, Commands
from traffic import STEADY, Traffic, tcp_counters

NODES, THREADS = 3, 2
CLIENTS = [("client1", "libnal"), ("client2", "libnal")]
KEYS = [f"key{n}" for n in range(50)]


@pytest.fixture(scope="module")
def lab(start_module_lab):
    """The lease is the default, for the failover."""
    return start_module_lab(nodes=NODES, settings={
        "controller.policy": "off", "controller.node_timeout": "3s", "agent.threads": THREADS})


@pytest.fixture(scope="module")
def commands(lab, tmp_path_factory):
    return Commands(lab, tmp_path_factory.mktemp("clients"))


@pytest.fixture
def adapter(lab, commands):
    made = Adapter(lab, "client1", commands["libnal"])
    for key in KEYS:
        assert made.ask("set", key, key) == "done"
    yield made
    made.close()


def entries(lab, host="client1"):
    """The addresses to which the host has connections."""
    return re.findall(r"(10\.200\.\S+):\d+", lab.run(host, "ss", "-Htn", "state",
                                                     "established").stdout)


def data_packets(lab):
    listing = lab.run("client1", "ss", "-Htni", "state", "established").stdout
    return sum(map(int, re.findall(r"data_segs_out:(\d+)", listing)))


def test_a_multi_get_is_one_packet_to_each_thread(lab, adapter):
    assert adapter.ask("mget", *KEYS).split() == KEYS
    assert len(entries(lab)) == NODES * THREADS
    before = data_packets(lab) - tcp_counters(lab, "client1")["RetransSegs"]
    assert adapter.ask("mget", *KEYS).split() == KEYS
    assert (data_packets(lab) - tcp_counters(lab, "client1")["RetransSegs"] - before
            == NODES * THREADS)


def test_entries_and_guests_move_under_checked_traffic(lab, commands):
    traffic = Traffic(lab, commands, CLIENTS, keys=100)
    with traffic.running():
        for _ in range(3):
            traffic.move(6, entries(lab), steps_between=10)
            traffic.move(4, lab.addresses[traffic.moves:], steps_between=10)
        wait_for(lambda: len(entries(lab)) <= NODES * THREADS, "the spare connections to close")
    assert not traffic.faults(), traffic.report()
    assert traffic.tcp["client1"]["EstabResets"] == 0, traffic.report()


def test_a_failover_loses_only_the_dead_nodes_keys(lab, adapter):
    """The client's connections to node1 have been carried to node3, which then dies."""
    for address in entries(lab):
        if lab.owners()[address] == "node1":
            lab.nalctl("move", address, "node3")
    nodes = [line.split()[1] for line in lab.nalctl("locate", *KEYS).stdout.splitlines()]
    lab.fault("kill", "node3")
    wait_for(lambda: not {"node3", None} & set(lab.owners().values()), "the failover")
    found = wait_for(lambda: (reply := adapter.ask("mget", *KEYS).split())[0] != "error" and reply,
                     "every address to answer")
    assert found == ["-" if node == "node3" else key for key, node in zip(KEYS, nodes, strict=True)]


def test_a_cluster_with_both_engines(start_lab, tmp_path):
    """memcached gets a connection for each address, and an entry may move to it and back."""
    lab = start_lab(nodes=2, addresses=8, engine="memcached", client_hash="nal",
                    settings={**STEADY, "node1.engine": "builtin"})
    adapter = Adapter(lab, "client1", Commands(lab, tmp_path)["libnal"])
    try:
        for key in KEYS:
            assert adapter.ask("set", key, key) == "done"
        assert adapter.ask("mget", *KEYS).split() == KEYS
        assert len(entries(lab)) == 1 + 4

        entry, = set(entries(lab)) & lab.aliases("node1")
        for node in "node2", "node1":
            lab.nalctl("move", entry, node)
            assert adapter.ask("mget", *KEYS).split() == KEYS
    finally:
        adapter.close()


def test_block_sets_with_a_standby_take_guests_too(start_lab, tmp_path):
    lab = start_lab(nodes=3, addresses=24, settings={**STEADY, "controller.standbys": 1})
    wait_for(lambda: {each["standby_state"] for each in lab.status()["block_sets"]} == {"ready"},
             "every standby to be ready")
    traffic = Traffic(lab, Commands(lab, tmp_path), CLIENTS, keys=100)
    with traffic.running():
        traffic.await_steps(200)
        assert len(entries(lab)) == 3
        traffic.move(6, entries(lab), steps_between=10)
    assert not traffic.faults(), traffic.report()
    assert traffic.tcp["client1"]["EstabResets"] == 0, traffic.report()
