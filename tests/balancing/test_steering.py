"""plan, pause, resume, pin, unpin and hotkeys, on a lab whose load is known exactly."""

import json
import socket
import time

import pytest

from harness import Client, stopping, wait_for


def ask(port, keys):
    """Gets each address's keys in turn, so their shares hold however slow the machine is."""
    clients = {address: Client(socket.create_connection((address, port))) for address in keys}
    while not stopping():
        for address, client in clients.items():
            client.gets(*keys[address])
        time.sleep(0.002)


@pytest.fixture
def lab(start_lab):
    return start_lab(nodes=2, addresses=8, settings={"controller.helpers": "off",
                                                     "controller.poll_interval": "200ms"})


def report(lab, *words):
    return json.loads(lab.nalctl(*words, "--json").stdout)


def held_by(lab, node):
    return [address for address, owner in lab.owners().items() if owner == node]


def test_plan_pause_and_pin(lab):
    lab.nalctl("pause")
    busy, first_owners = held_by(lab, "node1"), lab.owners()
    traffic = lab.start("client1", ask, lab.port, {address: ["k"] * 20 for address in busy})

    def planned():
        return {move["address"] for move in report(lab, "plan")["moves"]}

    wait_for(lambda: len(planned() & set(busy)) == 2, "a plan that halves node1's load")
    text = lab.nalctl("plan").stdout
    assert text.startswith("balanced (paused): the busiest node has")
    assert "from node1 to node2: node1 has" in text and "expected after" in text
    for address in busy:
        lab.nalctl("pin", address)
    assert not planned() & set(busy)
    assert lab.owners() == first_owners and lab.status()["moves_done"] == 0

    free = busy[1]
    lab.nalctl("unpin", free)
    assert planned() & set(busy) == {free}
    assert [each["address"] for each in lab.status()["block_sets"] if each["pinned"]] == [
        address for address in busy if address != free]
    lab.nalctl("resume")
    wait_for(lambda: lab.owners()[free] == "node2", "the unpinned block set to move")
    wait_for(lambda: "would help" in report(lab, "plan")["summary"], "the policy to give up")
    assert set(busy) - set(held_by(lab, "node1")) == {free}
    assert f"moving {free} from node1 to node2: node1 has" in lab.log("controller1")

    for address in busy:
        lab.nalctl("unpin", address)
    wait_for(lambda: len(set(held_by(lab, "node1")) & set(busy)) == 2, "an even load")
    traffic.stop()


def test_a_surge_brings_the_poll_forward(start_lab):
    lab = start_lab(nodes=2, addresses=8)
    trickle = lab.start("client1", ask, lab.port, {address: ["k"] for address in lab.addresses})
    wait_for(lambda: "the busiest node has" in lab.status()["summary"], "a forecast")
    time.sleep(3)  # for the agents to learn the usual rate, which they do not report
    crowd = lab.start("client1", ask, lab.port,
                      {address: ["k"] * 2000 for address in held_by(lab, "node1")})
    wait_for(lambda: "have surged; polling early" in lab.log("controller1"), "the agent's notice")
    crowd.stop()
    trickle.stop()


def test_a_hot_block_set_is_left_alone_and_reported_with_its_keys(lab):
    hot, warm = held_by(lab, "node1")[:2]
    assert lab.nalctl("hotkeys").stdout == "no key stands out\n"
    keys = {address: [f"cold{number}" for number in range(4)] for address in lab.addresses}
    keys[hot] = ["<b>é%"] * 150 + ["second"] * 50
    keys[warm] = ["warm"] * 12
    traffic = lab.start("client1", ask, lab.port, keys)

    wait_for(lambda: held_by(lab, "node1") == [hot], "the hot block set to have its node")
    wait_for(lambda: [each["address"] for each in lab.status()["too_hot"]] == [hot], "a report")
    assert f"{hot} is too hot for any node" in lab.nalctl("status").stdout
    wait_for(lambda: f"hot key at {hot}" in lab.log("controller1"), "its keys in the log")
    assert f"moving {hot} " not in lab.log("controller1")

    def ranked():
        found = report(lab, "hotkeys", "--limit", 3)["keys"]
        assert [(each["key"], each["address"], each["node"]) for each in found] == [
            ("<b>%C3%A9%25", hot, "node1"), ("second", hot, "node1"), ("warm", warm, "node2")]
        return 2 < found[0]["requests_per_s"] / found[1]["requests_per_s"] < 4.5

    wait_for(ranked, "the keys in order")
    assert [each["key"] for each in report(lab, "hotkeys", warm)["keys"]] == ["warm"]
    refused = lab.nalctl("hotkeys", "10.9.9.9", check=False)
    assert refused.returncode == 1 and "10.9.9.9" in refused.stderr
    traffic.stop()
