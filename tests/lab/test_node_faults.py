"""A node is killed, frozen or cut off, under the default lease, and later comes back."""

import select
import socket
import struct
import time

import pytest

from harness import wait_for

REPAIRS = {"kill": "restart", "freeze": "thaw", "isolate": "heal"}
KEYS = "kept", "changed", "deleted"
ETH_P_ARP = 0x0806
# Three times what docs/failures.md promises, for a loaded machine. -rP shows the time that it took.
FAILOVER_DEADLINE_S = 9


def served_anew(lab, address):
    """The old owner still has the key, and a survivor starts empty."""
    with lab.client(address, timeout=0.1) as client:
        return client.get("kept") is None


def overwrite(lab, address, old_tokens):
    with lab.client(address) as client:
        # As many writes as the old owner saw, so that tokens that merely count would match.
        for _ in KEYS:
            client.set("changed", b"new")
            assert {client.cas("changed", b"old", token) for token in old_tokens} == {"EXISTS"}
        client.delete("deleted")


def ask(client):
    try:
        client.send(f"get {' '.join(KEYS)}\r\n".encode())
    except ConnectionError:
        pass


def answer(client):
    """Empty if the connection has ended, or stays silent."""
    try:
        return client.socket.recv(1000)
    except OSError:
        return b""


@pytest.mark.parametrize("fault", REPAIRS)
def test_survivors_take_over_and_no_old_value_returns(start_lab, fault):
    lab = start_lab(nodes=3, addresses=9)
    lost = sorted(lab.aliases("node1"))
    assert len(lost) == 3
    # client2 keeps its connections, and goes on sending to node1's MAC address.
    lab.fault("drop-garp", "client2")
    old_clients = {address: lab.client(address, "client2") for address in lost}
    old_tokens = {}
    for address, client in old_clients.items():
        for key in KEYS:
            client.set(key, b"old")
        old_tokens[address] = {item.cas for item in client.gets(*KEYS).values()}
        assert not served_anew(lab, address)

    start = time.monotonic()
    lab.fault(fault, "node1")
    for address, client in old_clients.items():
        wait_for(lambda: served_anew(lab, address), f"a survivor to serve {address}",
                 FAILOVER_DEADLINE_S, interval=0.01)
        overwrite(lab, address, old_tokens[address])
        ask(client)
    print(f"{fault}: survivors answered after {time.monotonic() - start:.2f} s")
    wait_for(lambda: not lab.aliases("node1"), "node1's aliases to go", FAILOVER_DEADLINE_S)
    assert lab.node_states()["node1"] != "up"

    lab.fault(REPAIRS[fault], "node1")
    wait_for(lambda: len(lab.aliases("node1")) >= 2, "node1 to be given load again", 60)
    for address, client in old_clients.items():
        client.socket.settimeout(0.3)
        assert b"old" not in answer(client)
        wait_for(lambda: lab.nalctl("move", address, "node1"), f"{address} to return to node1")
        with lab.client(address) as fresh:
            assert {key: item.value for key, item in fresh.gets(*KEYS).items()} == {
                "changed": b"new"}


def test_a_thawed_node_does_not_announce_what_it_has_lost(start_lab):
    """It is frozen while it still has an announcement to repeat."""
    lab = start_lab(nodes=3, addresses=3, policy="off")
    address, = lab.aliases("node2")
    lab.nalctl("move", address, "node1")
    lab.fault("freeze", "node1")
    wait_for(lambda: lab.owners()[address] in ("node2", "node3"), "the failover")
    lab.fault("kill", "controller1")  # which would give node1 addresses of its own again

    with lab.open_socket("client1", socket.AF_PACKET, socket.SOCK_DGRAM) as capture:
        capture.bind(("eth0", ETH_P_ARP))
        lab.fault("thaw", "node1")
        wait_for(lambda: "was fenced" in lab.log("node1"), "node1 to learn of its fence")
        node1 = socket.inet_aton(lab.host("node1")["address"])  # its MAC address ends so
        while select.select([capture], [], [], 0.2)[0]:
            sender_mac, sender = struct.unpack_from("8x6s4s", capture.recv(100))
            assert not (sender_mac.endswith(node1) and socket.inet_ntoa(sender) in lab.addresses)
