"""Helpers and owners that die, freeze and stop, with no controller. Each test uses up its nodes."""

import re
import select
import time

import pytest

from harness import wait_for
from steering import CheckedTraffic

HOSTS = ["client1", "client2"]
LEASE_S = 2
PEERS_ARE_KNOWN_S = 0.6


@pytest.fixture(scope="module", params=["segment", "cloud"])
def stage(request, start_steering):
    """Four of the nodes last, and vouch for each other."""
    stage = start_steering(nodes=7, addresses=35, network=request.param)
    grants_end = time.monotonic() + LEASE_S
    # On a loaded machine, a lease may lapse while so many nodes first connect to each other.
    wait_for(lambda: time.monotonic() > grants_end and not any(
        agent.call("poll").get("lapsed") for agent in stage.agents.values()), "leases from peers")
    return stage


def assert_woken(client):
    with pytest.raises(ConnectionError):
        client.line()


def test_a_frozen_helpers_hosts_return_and_their_clients_are_woken(stage):
    address = stage.address_of("node1")
    stage.steer(address, "node2", "client1")
    with stage.lab.client(address) as waiting, stage.lab.client(address, "client2") as other:
        other.set("key", b"old")
        began = time.monotonic()
        wait_for(lambda: waiting.get("key") == b"old"
                 and time.monotonic() - began > PEERS_ARE_KNOWN_S, "the owner to hear of it")
        stage.lab.fault("freeze", "node2")
        waiting.send(b"get key\r\n")
        other.set("key", b"new")
        assert_woken(waiting)
        assert not stage.helpers(address)
        with stage.lab.client(address) as client:
            assert client.get("key") == b"new"
        wait_for(lambda: stage.holders(address) == ["node1"], "the helper's alias to expire")
        stage.lab.fault("thaw", "node2")
        wait_for(lambda: "no longer helping" in stage.lab.log("node2"), "the helper to end")
        assert other.get("key") == b"new" and stage.next_hop("client1", address) == "node1"


def test_a_helper_that_dies_during_a_host_move_costs_no_connection(stage):
    address = stage.address_of("node1")
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        with stage.trap("node7", "hold", "9 0\n"):
            agent = stage.begin_steering(address, "node7", "client1")
            wait_for(stage.trap_file("node7", "held").exists, "the cut", interval=0.01)
            stage.lab.fault("kill", "node7")
        assert "node7" in agent.reply()["error"]
        assert stage.serves("node1", traffic.clients["client1"])


def test_a_helper_that_is_stopped_hands_its_hosts_back_first(stage):
    address = stage.address_of("node1")
    for each, owner in stage.owners.items():
        if owner == "node6":
            stage.drop(each)
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        stage.steer(address, "node6", "client1")
        traffic.wait_for_progress()
        stage.lab.fault("stop", "node6")
        assert stage.serves("node1", traffic.clients["client1"])


def test_an_owner_that_is_told_to_stop_takes_its_hosts_back(stage):
    address = stage.address_of("node5")
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        stage.steer(address, "node3", "client1")
        stage.lab.run("node5", "kill", stage.lab.host("node5")["pid"])
        wait_for(lambda: stage.holders(address) == ["node5"], "the helper to end")
        assert stage.serves("node5", traffic.clients["client1"])
        refusal = stage.begin_steering(address, "node3", "client1").reply()
        assert "about to leave" in refusal["error"]


def test_an_owner_that_drops_the_block_set_ends_its_helper_first(stage):
    address = stage.address_of("node1")
    stage.steer(address, "node3", "client1")
    with stage.lab.client(address) as client:
        client.set("key", b"old")
        wait_for(lambda: client.get("key") and stage.poll("node3", address)["answered"], "a copy")
        with stage.switch_dropping("iifname node1 oifname node3 tcp dport 11302"):
            stage.drop(address)
            with pytest.raises(ConnectionError):
                client.get("key")


def test_a_frozen_owners_helper_ends_and_resets_its_clients(stage):
    address = stage.address_of("node4")
    stage.steer(address, "node3", "client1")
    with stage.lab.client(address) as client:
        client.set("key", b"value")
        stage.lab.fault("freeze", "node4")
        assert select.select([client.socket], [], [], 30)[0]
        assert_woken(client)
    assert address not in stage.lab.aliases("node3")
    stage.lab.fault("thaw", "node4")


def test_the_waits_of_many_drops_do_not_add_up(start_steering):
    """The helper gets only bare ACKs, so it goes on asking for leases, and hears of no end."""
    stage = start_steering(nodes=3, addresses=24, clients=1)
    addresses = [address for address, owner in stage.owners.items() if owner == "node1"]
    for address in addresses:
        stage.steer(address, "node2", "client1")

    def waits():
        return re.findall(r"leases of the helpers of (\d+) block", stage.lab.log("node1"))

    with stage.switch_dropping("iifname node1 oifname node2 tcp dport 11302 tcp flags & psh != 0"):
        stage.drop(*addresses[:4])
        assert len(waits()) <= 1
        stage.agents["node1"].send("stop")
        wait_for(lambda: not stage.lab.host("node1").get("pid"), "the agent to stop")
    # On a loaded machine the links may have broken by themselves, which leaves nothing to wait for.
    assert len(waits()) <= 2
