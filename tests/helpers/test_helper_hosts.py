"""Client hosts that are not simply a machine on the segment, and what else ARP brings."""

import select
import socket
import time

import pytest

from harness import wait_for
from steering import CheckedTraffic

FIXED, GATEWAY = 2, 1
ETH_P_ARP = 0x0806


@pytest.fixture(scope="module")
def stage(start_steering):
    return start_steering(nodes=3, addresses=15, clients=5,
                          conditions="clients-on-nodes,source-guard")


def test_a_helpers_own_clients_come_with_its_first_host_and_leave_with_its_last(stage):
    address = stage.address_of("node1")
    with CheckedTraffic(stage.lab, address, stage.nodes + ["client4"]) as traffic:
        def servers():
            return [stage.server_of(client) for client in traffic.clients.values()]

        assert stage.steer(address, "node2", "node1", "node3", "client4")["hosts"] == 2
        assert servers() == ["node1", "node2", "node2", "node2"]
        stage.steer(address, "node3", "client4")
        assert servers() == ["node1", "node1", "node3", "node3"]
        for turn in range(9):
            stage.steer(address, stage.nodes[turn % 3], "client4")
            traffic.wait_for_progress()
        stage.take_back(address)
        assert servers() == ["node1"] * 4


def test_the_addresses_of_one_host_are_steered_together(stage):
    address = stage.address_of("node1")
    second = stage.hosts["client5"].rpartition(".")[0] + ".250"
    stage.lab.run("client5", "ip", "address", "add", f"{second}/32", "dev", "eth0")
    with stage.lab.client(address, "client5") as first, stage.lab.open_socket("client5") as other:
        other.bind((second, 0))
        other.connect((address, stage.lab.port))
        first.set("key", b"value")
        reply = stage.steer(address, "node2", "client5")
        assert (reply["hosts"], reply["connections"]) == (1, 2)
    stage.take_back(address)


def answers_to_arp(stage, host, address):
    """The MAC addresses that answer the host, until node1 has often answered for itself."""
    fence = stage.hosts["node1"]
    with stage.lab.open_socket(host, socket.AF_PACKET, socket.SOCK_RAW,
                               socket.htons(ETH_P_ARP)) as link:
        link.bind(("eth0", ETH_P_ARP))
        link.settimeout(30)
        mac, found = link.getsockname()[4], set()
        for target in [address] + [fence] * 20:
            link.send(b"\xff" * 6 + mac + bytes.fromhex("0806 0001 0800 0604 0001") + mac
                      + socket.inet_aton(stage.hosts[host]) + bytes(6) + socket.inet_aton(target))
            while True:
                frame = link.recv(100)
                sender = socket.inet_ntoa(frame[28:32])
                if frame[21] == 2 and sender == address:
                    found.add(frame[22:28])
                if frame[21] == 2 and sender == target:
                    break
        return found


def test_each_host_hears_only_from_its_own_node_and_a_defence_steals_none(stage):
    address = stage.address_of("node1")
    with CheckedTraffic(stage.lab, address, ["client4", "client5"]):
        stage.steer(address, "node2", "client4")
        heard = [answers_to_arp(stage, host, address) for host in ("client4", "client5")]
        assert list(map(len, heard)) == [1, 1] and heard[0] != heard[1]
        with stage.lab.open_socket("client5", socket.AF_PACKET, socket.SOCK_RAW) as rival:
            rival.bind(("eth0", 0))
            mac, ip = rival.getsockname()[4], socket.inet_aton(address)

            def defended():
                rival.send(b"\xff" * 6 + mac + bytes.fromhex("0806 0001 0800 0604 0001") + mac + ip
                           + bytes(6) + ip)
                return "take the address off that host" in stage.lab.log("node1")

            wait_for(defended, "the owner's defence", interval=0.5)
        stage.lab.run("client4", "ip", "neigh", "flush", address)
        stage.wait_for_next_hop("client4", address, "node2")
        assert stage.helpers(address) == {"node2": {stage.number("client4")}}
        assert "claims" not in stage.lab.log("node2")
        stage.take_back(address)


def test_a_helper_reports_the_updates_of_its_copies(stage):
    address = stage.address_of("node1")
    stage.steer(address, "node2", "client4")
    with stage.lab.client(address, "client4") as client:
        def read_and_write():
            for _ in range(4):
                client.get("often")
            client.set("often", b"new")
            counts = stage.poll("node2", address)
            return counts["values"] and counts["invalidations"]

        wait_for(read_and_write, "a value and an invalidation")
    stage.take_back(address)


def test_a_helper_whose_machine_was_paused_serves_no_old_value(stage):
    """Its clocks stood still, and nothing reaches it but the owner's dismissal and a client."""
    address, lab = stage.address_of("node1"), stage.lab
    stage.steer(address, "node3", "client4")
    with lab.client(address, "client4") as deaf, lab.client(address, "client5") as other:
        other.set("key", b"old")
        wait_for(lambda: deaf.get("key") and stage.poll("node3", address)["answered"], "a copy")
        lab.run("client4", "ip", "neigh", "change", address, "dev", "eth0", "nud", "permanent")
        paused = time.monotonic()
        with stage.switch_dropping("iifname node1 oifname node3 ether type ip",
                                   "iifname node1 oifname client4"):
            lab.fault("freeze", "node3")
            lab.run("node3", "ip", "address", "replace", f"{address}/32", "dev", "eth0",
                    "valid_lft", 90, "preferred_lft", 90)
            wait_for(lambda: not stage.helpers(address), "the owner to give it up")
            other.set("key", b"new")
            deaf.send(b"get key\r\n")
            lag = time.monotonic() - paused
            stage.set_clocks("node3", lag, lag, control_waits=True)
            lab.fault("thaw", "node3")
            silent = not select.select([deaf.socket], [], [], 0.3)[0]
            stage.set_clocks("node3", lag, lag)
            assert silent
            with pytest.raises(ConnectionError):
                deaf.line()
    assert "its owner has given it up" in lab.log("node3")


def test_hosts_behind_a_gateway_are_one_group_that_stays(start_steering):
    stage = start_steering(nodes=3, addresses=3, network="gateway")
    address = stage.address_of("node1")
    stage.poll("node1", address)
    for host in "client1", "client2":
        with stage.lab.client(address, host) as client:
            client.get("key")
    (flags, requests, *_), = stage.poll("node1", address)["load"].values()
    assert (flags, requests) == (GATEWAY | FIXED, 2)
    assert stage.steer(address, "node2", "client1")["hosts"] == 0
    assert stage.holders(address) == ["node1"]


def test_a_node_that_cannot_help_says_why(start_steering):
    stage = start_steering(nodes=3, addresses=3, settings={"node2.handover": "off"})
    assert stage.agents["node1"].hello["helps"]
    assert "handover is off" in stage.agents["node2"].hello["cannot_help"]
    assert stage.lab.log("node2").count("neither gives nor gets help") == 1
    refusal = stage.begin_steering(stage.address_of("node1"), "node2", "client1").reply()
    assert "handover is off" in refusal["error"]


def test_a_killed_helpers_host_returns_while_its_alias_is_still_there(start_steering):
    stage = start_steering(nodes=3, addresses=3)
    address = stage.address_of("node1")
    stage.steer(address, "node2", "client1")
    with stage.lab.client(address) as client:
        client.set("key", b"value")
        stage.wait_for_next_hop("client1", address, "node2")
    stage.lab.fault("kill", "node2")
    stage.lab.run("node2", "ip", "address", "replace", f"{address}/32", "dev", "eth0",
                  "valid_lft", 90, "preferred_lft", 90)
    stage.wait_for_next_hop("client1", address, "node1")
    assert len(answers_to_arp(stage, "client1", address)) == 1
    with stage.lab.client(address) as client:
        assert client.get("key") == b"value"


@pytest.mark.parametrize("first", ["node1", "node2"], ids=["owner", "helper"])
def test_a_retired_key_ends_a_helper_and_costs_no_connection(start_steering, first):
    stage = start_steering(nodes=2, addresses=4)
    lab, address = stage.lab, stage.address_of("node1")

    def rotate(step, *nodes):
        lab.nalctl("keygen", step, lab.folder / "cluster.key")
        for node in nodes:
            before = lab.log(node).count("reloaded")
            lab.run(node, "kill", "-HUP", lab.host(node)["pid"])
            wait_for(lambda: lab.log(node).count("reloaded") > before, f"{node} to reload")

    with CheckedTraffic(lab, address, ["client1"]) as traffic:
        stage.steer(address, "node2", "client1")
        rotate("--add", *stage.nodes)
        rotate("--promote", *stage.nodes)
        assert stage.serves("node2", traffic.clients["client1"])
        rotate("--retire", first)
        wait_for(lambda: stage.holders(address) == ["node1"], "the helper to end")
        assert stage.serves("node1", traffic.clients["client1"])
