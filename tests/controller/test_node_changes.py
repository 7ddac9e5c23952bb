"""Nodes are drained, added, removed and restarted under a client."""

import os
import re
import signal

import pytest

from harness import wait_for
from witness import STEADY, await_log, placement, settled, unnoticed


def refusal(lab, *words):
    result = lab.nalctl(*words, check=False)
    assert result.returncode == 1, result.stdout
    return result.stderr


def shares(lab):
    return {each["name"]: each["block_sets"] for each in lab.status()["nodes"]}


def test_drain_and_undrain_show_progress(start_lab):
    lab = start_lab(nodes=3, addresses=9, settings={
        **STEADY, "controller.move_rate": "100K", "controller.moves_per_node": 1})
    before = placement(lab)
    with unnoticed(lab):
        *steps, last = lab.nalctl("drain", "node1").stdout.splitlines()
        left = [int(re.match(r"node1 is draining: (\d) block sets? left", step)[1])
                for step in steps]
        assert left == sorted(left, reverse=True) and left[0] > left[-1]
        assert last == "node1 is drained" and not lab.aliases("node1")
        assert min(len(lab.aliases("node2")), len(lab.aliases("node3"))) >= 3
        assert "nalctl undrain node1" in refusal(lab, "move", lab.addresses[0], "node1")

        *steps, last = lab.nalctl("undrain", "node1").stdout.splitlines()
        assert "to come" in steps[0] and last == "node1 is up, with 3 block sets"
        assert placement(lab) == before
        assert [text.split(",")[0] for text in lab.events("drain")] == [
            "undraining node1", "draining node1"]


def test_a_drain_outlasts_restarts_and_spares_the_last_node(start_lab):
    lab = start_lab(nodes=2, addresses=4, settings=STEADY)
    with unnoticed(lab):
        lab.nalctl("drain", "node1")
        assert "no other node" in refusal(lab, "drain", "node2")
        assert "no other node" in refusal(lab, "node", "remove", "node2")
        lab.fault("restart", "controller1")
        lab.fault("restart", "node1")
        await_log(lab, "controller1", "node1 is admitted", 2)
        settled(lab)
        assert lab.node_states()["node1"] == "drained" and not lab.aliases("node1")
        lab.nalctl("undrain", "node1")
        assert shares(lab) == {"node1": 2, "node2": 2}


def test_nodes_are_added_and_removed(start_lab):
    lab = start_lab(nodes=2, spares=1, addresses=12, settings=STEADY)
    first, spare = lab.host("node1")["address"], lab.host("node3")["address"]
    with unnoticed(lab):
        assert "[node node3]" in lab.nalctl("node", "add", "node3", spare, "--capacity", 2).stdout
        assert shares(lab) == {"node1": 3, "node2": 3, "node3": 6}

        assert "node1 is removed" in lab.nalctl("node", "remove", "node1").stdout
        assert not lab.aliases("node1")
        assert {"adding node3", "removing node1"} <= {
            text.split(",")[0] for text in lab.events("member")}
        # The config file has node1 and lacks node3; the saved state knows better.
        lab.fault("restart", "controller1")
        settled(lab)
        assert list(shares(lab)) == ["node2", "node3"]

        lab.nalctl("node", "add", "node1", first)
        assert shares(lab)["node1"] == 3
        assert placement(lab) == lab.owners()


def test_a_wrong_node_order_says_why_and_can_be_taken_back(start_lab):
    lab = start_lab(nodes=1, spares=1, addresses=4, settings=STEADY)
    first, spare = lab.host("node1")["address"], lab.host("node2")["address"]
    with unnoticed(lab):
        assert "the nodes are node1" in refusal(lab, "drain", "nod1")
        assert "in the cluster already" in refusal(lab, "node", "add", "node1", spare)
        assert "the address of node1" in refusal(lab, "node", "add", "node2", first)
        assert "overlaps the pool" in refusal(lab, "node", "add", "node2", lab.addresses[0])
        wait_for(lambda: "is named node2, not typo" in refusal(
            lab, "node", "add", "typo", spare, "--timeout", "300ms"))
        assert "nalctl node remove typo" in refusal(lab, "node", "add", "node2", spare)
        lab.nalctl("node", "remove", "typo")
        lab.nalctl("node", "add", "node2", spare)
        assert shares(lab) == {"node1": 2, "node2": 2}


def test_a_rolling_restart_keeps_every_item_and_connection(start_lab):
    lab = start_lab(nodes=3, addresses=12, settings=STEADY)
    before = placement(lab)
    with unnoticed(lab):
        for node in "node1", "node2", "node3":
            lab.fault("restart", node)
            assert "nal-agent ended with status 0" in lab.log(node)
        wait_for(lambda: placement(lab) == before, "the block sets to return")
    assert lab.status()["connections_reset"] == 0


def test_the_last_node_waits_for_one_that_is_coming_back(start_lab):
    lab = start_lab(nodes=2, addresses=4, policy="off")
    with unnoticed(lab):
        lab.fault("stop", "node1")
        wait_for(lambda: lab.node_states()["node1"] == "down")
        os.kill(lab.host("node2")["pid"], signal.SIGTERM)
        await_log(lab, "node2", "to be moved away")
        lab.fault("restart", "node1")
        await_log(lab, "node2", "stopping, with no block set left")


@pytest.mark.parametrize("obstacle", ["slow moves", "no controller"])
def test_sigterm_ends_an_agent_within_its_drain_timeout(start_lab, obstacle):
    lab = start_lab(nodes=3, addresses=3, settings={
        **STEADY, "agent.drain_timeout": "1s", "controller.move_rate": "1K"})
    address, = lab.aliases("node1")
    with lab.client(address) as client:
        for number in range(300):  # five minutes' worth, and `stop` waits for two
            client.set(f"key{number}", bytes(1000))
    if obstacle == "no controller":
        lab.fault("kill", "controller1")
    lab.fault("stop", "node1")
    assert "items are lost: drain_timeout is over" in lab.log("node1")
    assert not lab.aliases("node1")

    lab.fault("restart", "node1")
    lab.fault("restart", "controller1")
    wait_for(lambda: placement(lab) == lab.owners(), "the address to be served again")
    with lab.client(address) as client:
        assert client.get("key0") is None
