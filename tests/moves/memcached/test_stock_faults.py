"""A memcached serves on without its agent, and an agent lives on without its memcached."""

import json

import pytest

from harness import wait_for
from stock import (PATIENT_STOCK, STOCK, address_on, await_state, direct, fault_of, fill, keys_for,
                   read, values)


def pin_neighbour(lab, host, address, at):
    mac = json.loads(lab.run(at, "ip", "-json", "link", "show", "eth0").stdout)[0]["address"]
    lab.run(host, "ip", "neighbour", "replace", address, "lladdr", mac, "dev", "eth0")


def test_a_memcached_whose_agent_is_gone_serves_nothing_once_it_is_replaced(start_lab):
    """Their aliases never end, and client2 never hears of the new owner: only the gate is left."""
    lab = start_lab(nodes=4, addresses=4, **STOCK, policy="off", settings=PATIENT_STOCK)
    faults = {"node1": "kill", "node2": "freeze"}
    addresses = {node: address_on(lab, node) for node in faults}
    keys = {node: keys_for(lab, addresses[node], 1) for node in faults}
    busy, idle = {}, {}
    for node, address in addresses.items():
        pin_neighbour(lab, "client2", address, at=node)
        busy[node], idle[node] = (lab.client(address, "client2") for _ in range(2))
        fill(busy[node], keys[node], b"old")
    for node, address in addresses.items():
        lab.fault(faults[node], node)
        lab.run(node, "ip", "address", "replace", f"{address}/32", "dev", "eth0")
        lab.run(node, "ip", "link", "set", "eth0", "arp", "off")
        pin_neighbour(lab, node, lab.host("client2")["address"], at="client2")
    wait_for(lambda: set(lab.owners().values()) == {"node3", "node4"}, "the failover", timeout=60)
    for node, address in addresses.items():
        with busy[node] as client, pytest.raises(TimeoutError):
            client.socket.settimeout(0.3)
            values(client, keys[node])
        with pytest.raises(TimeoutError):
            lab.connect(address, "client2", timeout=0.3)
        assert read(lab, address, keys[node]) == {}
        lab.run(node, "nft", "flush", "ruleset")
        with lab.client(address, "client2") as without_the_gate:
            assert values(without_the_gate, keys[node]) == {keys[node][0]: b"old"}
        lab.run(node, "ip", "link", "set", "eth0", "arp", "on")
    lab.fault("restart", "node1")
    lab.fault("thaw", "node2")
    for node, address in addresses.items():
        await_state(lab, node, "up")
        wait_for(lambda: lab.nalctl("move", address, node), "the way back", timeout=60)
        assert read(lab, address, keys[node]) == {}
        with idle[node] as client, pytest.raises(ConnectionError):
            values(client, keys[node])


@pytest.fixture(scope="module")
def stage(start_module_stage):
    return start_module_stage(nodes=3, addresses=6, **STOCK,
                              settings={**PATIENT_STOCK, "memcached3.timeout": "2s"})


@pytest.mark.parametrize("node, fault, cure, cause", [
    ("node1", "kill", "restart", "no memcached answers on port 11211"),
    ("node2", "restart", None, None),
    ("node3", "freeze", "thaw", "memcached has not answered for 2000 ms"),
])
def test_a_memcached_that_fails_is_a_failed_node(stage, node, fault, cure, cause):
    lab, memcached = stage.lab, node.replace("node", "memcached")
    stage.wait_for_one_owner_each()
    address = address_on(lab, node)
    keys = keys_for(lab, address, 2)
    with lab.client(address) as client:
        client.set(keys[0], b"old")
        lab.fault(fault, memcached)
        with pytest.raises(ConnectionError):
            client.set(keys[1], b"late")
    wait_for(lambda: f"{node} is fenced" in lab.log("controller1"), "the fence")
    assert read(lab, address, keys) == {}
    if cure:
        wait_for(lambda: cause in fault_of(lab, node), "the cause")
        assert f"warning: {node} cannot serve: " in lab.nalctl("status").stdout
        assert lab.events("engine")[0].startswith(f"{node} cannot serve: ")
        assert lab.node_states()[node] == "down"
        assert lab.aliases(node) == set()
        lab.fault(cure, memcached)
    wait_for(lambda: node in lab.owners().values(), "it to be given load again", timeout=60)
    with direct(lab, node) as client:
        assert values(client, keys) == {}


def test_a_memcached_that_cannot_be_worked_with_is_refused(stage):
    lab = stage.lab
    lab.fault("kill", "memcached1")
    for flags, cause in (["-C"], "runs with -C"), (["-l", "127.0.0.1"], "-l 0.0.0.0"):
        memcached = lab.popen("node1", "memcached", "-u", "root", *flags)
        wait_for(lambda: lab.connect("127.0.0.1", "node1").close() or True, "memcached")
        wait_for(lambda: cause in fault_of(lab, "node1"), cause)
        assert lab.node_states()["node1"] == "down"
        memcached.kill()
        memcached.wait()
    lab.fault("restart", "memcached1")
    await_state(lab, "node1", "up")


def test_the_gate_comes_back_after_a_firewall_reload_and_goes_with_the_agent(stage):
    lab = stage.lab
    stage.wait_for_one_owner_each()
    address = address_on(lab, "node2")
    keys = keys_for(lab, address, 1)
    with lab.client(address) as client:
        fill(client, keys)
    lab.run("node2", "nft", "flush", "ruleset")
    wait_for(lambda: "@open" in lab.run("node2", "nft", "list", "ruleset").stdout, "the gate")
    assert len(read(lab, address, keys)) == 1
    lab.fault("stop", "node2")
    assert lab.run("node2", "nft", "list", "ruleset").stdout == ""
    assert len(read(lab, address, keys)) == 1


def test_a_killed_node_can_come_back_with_the_builtin_engine(stage):
    lab = stage.lab
    for host in "node3", "memcached3":
        lab.fault("kill", host)
    config = lab.folder / "node3.conf"
    config.write_text(config.read_text().replace("engine = memcached", "engine = builtin"))
    lab.fault("restart", "node3")
    await_state(lab, "node3", "up")
    wait_for(lambda: "@open" not in lab.run("node3", "nft", "list", "ruleset").stdout, "the table")
