"""What is sent during the cut, or to a former owner, arrives; and the owner is announced."""

import socket
import struct

import pytest

from frames import ETH_P_ARP, announcements, mac_of, neighbour, sent_once
from harness import Client, wait_for


@pytest.mark.parametrize("phase", ["cut", "ready", "commit", "taken"])
def test_a_request_sent_during_the_cut_is_delivered(stage, address, phase):
    with stage.lab.client(address) as client:
        client.set("count", b"41")
        with sent_once(stage, address, "tcp flags & psh == psh"):
            with stage.held(address, phase) as move:
                client.send(b"incr count 1\r\n")
            assert client.line() == "42"
        assert move.figures()["resets"] == 0


@pytest.mark.parametrize("phase", ["gate", "cut", "commit"])
def test_a_connection_opened_during_the_cut_is_accepted(stage, address, phase):
    with stage.lab.client(address) as client:
        client.set("key", b"value")
    with sent_once(stage, address, "tcp flags & syn == syn"), stage.lab.open_socket() as connection:
        with stage.held(address, phase) as move:
            connection.setblocking(False)
            connection.connect_ex((address, stage.lab.port))
        connection.settimeout(30)
        assert Client(connection).get("key") == b"value"
    assert move.figures()["resets"] == 0


def test_former_owners_forward_for_a_client_that_never_learns(stage, address):
    first = mac_of(stage, stage.owner(address))
    stage.lab.run("client1", "ip", "neigh", "replace", address, "lladdr", first, "dev", "eth0",
                  "nud", "permanent")
    value = bytes(range(250)) * 2000
    with stage.lab.client(address) as old:
        # A to B to C, and back to A.
        for turn in range(3):
            stage.move(address)
            old.set(f"key{turn}", value)
            with stage.lab.client(address) as new:
                assert new.get(f"key{turn}") == value
            assert neighbour(stage, address) == first


def test_a_former_owner_is_no_router_for_anything_else(stage, address):
    figures = stage.move(address)
    other = stage.lab.host("client2")["address"]
    stage.lab.run("client1", "ip", "neigh", "replace", other, "lladdr",
                  mac_of(stage, figures["from"]), "dev", "eth0", "nud", "permanent")
    with stage.lab.open_socket("client2", kind=socket.SOCK_DGRAM) as receiver, \
            stage.lab.open_socket("client1", kind=socket.SOCK_DGRAM) as sender:
        receiver.bind((other, 4000))
        receiver.settimeout(30)
        sender.sendto(b"by way of the node", (other, 4000))
        stage.move(address)
        stage.lab.run("client1", "ip", "neigh", "del", other, "dev", "eth0")
        sender.sendto(b"direct", (other, 4000))
        assert receiver.recv(100) == b"direct"


def test_the_new_owner_is_announced_five_times(stage, address):
    target = mac_of(stage, stage.next_node(stage.owner(address)))
    with announcements(stage, address) as next_one:
        stage.move(address)
        while next_one() != target:
            pass
        assert [next_one() for _ in range(4)] == [target] * 4


@pytest.mark.parametrize("phase", ["gate", "cut"])
def test_an_aborted_move_delivers_what_it_held(stage, address, phase):
    with stage.lab.client(address) as client, stage.lab.open_socket() as late:
        client.set("count", b"41")
        with sent_once(stage, address, "tcp flags & syn == syn"):
            with stage.held(address, phase) as move:
                client.send(b"incr count 1\r\n")
                late.setblocking(False)
                late.connect_ex((address, stage.lab.port))
                stage.lab.fault("kill", move.target)
            late.settimeout(30)
            assert client.line() == "42"
            assert Client(late).get("count") == b"42"
        assert "target" in move.failure()
        stage.lab.fault("restart", move.target)
        stage.wait_for_one_owner_each()
        wait_for(lambda: stage.lab.node_states()[move.target] == "up", "the target")
        assert stage.move(address)["connections"] == 2
        assert client.get("count") == b"42"


def claim(stage, host, address):
    """Has the host announce the address as its own."""
    mac, ip = bytes.fromhex(mac_of(stage, host).replace(":", "")), socket.inet_aton(address)
    with stage.lab.open_socket(host, socket.AF_PACKET, socket.SOCK_RAW) as mouth:
        mouth.sendto(b"\xff" * 6 + mac + struct.pack(">HHHBBH", ETH_P_ARP, 1, 0x800, 6, 4, 1)
                     + mac + ip + bytes(6) + ip, ("eth0", ETH_P_ARP))


def test_an_aborted_move_announces_the_real_owner(stage, address):
    with stage.lab.client(address) as client:
        client.set("key", b"value")
        with stage.held(address, "cut") as move:
            claim(stage, "client2", address)
            wait_for(lambda: neighbour(stage, address) == mac_of(stage, "client2"), "the mistake")
            stage.lab.fault("kill", move.target)
        wait_for(lambda: neighbour(stage, address) == mac_of(stage, move.source), "the correction")
        assert client.get("key") == b"value"
    stage.lab.fault("restart", move.target)
    stage.wait_for_one_owner_each()


def test_a_foreign_claim_is_reported_and_answered(stage, address):
    owner, rival = stage.owner(address), mac_of(stage, "client2")

    def reported():
        claim(stage, "client2", address)
        return stage.lab.status()["conflicts"]

    with stage.lab.client(address) as client:
        client.set("key", b"value")
        assert any(each["address"] == address and rival in each.values()
                   for each in wait_for(reported, "the report"))
        assert f"{rival} claims {address}" in stage.lab.log(owner)
        assert any(rival in text and address in text for text in stage.lab.events("conflict"))
        wait_for(lambda: neighbour(stage, address) == mac_of(stage, owner), "the defence")
        assert client.get("key") == b"value"


@pytest.mark.parametrize("commands", [
    "address del {address}/32 dev eth0",
    "link set eth0 down\nlink set eth0 up",
], ids=["alias deleted", "interface flaps"])
def test_what_is_done_to_the_interface_is_repaired(stage, address, commands):
    owner = stage.owner(address)
    with stage.lab.client(address) as client:
        client.set("key", b"value")
        stage.lab.run(owner, "ip", "-batch", "-", input=commands.format(address=address) + "\n")
        wait_for(lambda: address in stage.lab.aliases(owner), "the alias")
        assert client.get("key") == b"value"
        assert stage.move(address)["resets"] == 0
        assert client.get("key") == b"value"


def test_a_new_mac_address_is_announced(start_stage):
    stage, mac = start_stage(nodes=1, addresses=1), "02:00:00:00:00:99"
    address = stage.fresh_address()
    with announcements(stage, address) as next_one:
        stage.lab.run("node1", "ip", "link", "set", "eth0", "address", mac)
        while next_one() != mac:
            pass
    with stage.lab.client(address) as client:
        assert client.get("key") is None


def test_a_node_that_routes_for_others_turns_no_client_away(start_stage):
    stage = start_stage(nodes=2, addresses=2)
    address = stage.fresh_address()
    source = stage.owner(address)

    def rules():
        return stage.lab.run(source, "ip", "rule").stdout

    stage.lab.run(source, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
    # Without a route to the pool, its kernel would answer "unreachable".
    stage.lab.run(source, "ip", "route", "flush", "10.200.0.0/16")
    with stage.lab.client(address) as client, stage.lab.open_socket() as late:
        client.set("key", b"value")
        with stage.held(address, "cut") as move:
            late.setblocking(False)
            late.connect_ex((address, stage.lab.port))
        late.settimeout(30)
        assert Client(late).get("key") == client.get("key") == b"value"
        move.figures()
    counted = stage.lab.run("client1", "nstat", "-asz", "IcmpInDestUnreachs").stdout
    assert counted.split()[-2] == "0"
    stage.lab.fault("stop", source)
    wait_for(lambda: "10.200." not in rules(), "the rules to be taken back")
