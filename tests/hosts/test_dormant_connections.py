"""Connections that go ahead of a move's cut, on hosts that filter or route."""

import re
import socket
from contextlib import ExitStack

import pytest

from harness import Client, wait_for
from host_tools import add_cable, address_on, make_container, set_strict_firewall, sh, tracked

CROWD = 140
FIRST_PORT = 20000


@pytest.fixture(scope="module")
def lab(start_module_lab):
    """host1 is a container behind NAT on node1, and node2 routes for host2."""
    lab = start_module_lab(nodes=4, addresses=24, bare=2, policy="off")
    make_container(lab, "host1", "node1")
    sh(lab, "host2", "ip link del eth0")
    add_cable(lab, "node2", "pods", "host2", "eth0")
    sh(lab, "host2", "ip address add 172.18.0.2/16 dev eth0; ip route add default via 172.18.0.1")
    sh(lab, "node2", "ip address add 172.18.0.1/16 dev pods; sysctl -w net.ipv4.ip_forward=1")
    sh(lab, "node3", "ip route add 172.18.0.0/16 via 10.100.1.2")
    return lab


def travel(lab, host, path):
    """Returns how many connections each move has carried ahead of its cut."""
    address, ahead = address_on(lab, path[0]), []
    with ExitStack() as stack:
        clients = [stack.enter_context(lab.client(address, host, timeout=10)) for _ in range(CROWD)]
        for source, target in zip(path, path[1:]):
            wait_for(lambda: set(sh(lab, source, f"ss -Htn src {address}:{lab.port}"
                                    " | awk '{print $3}'").split()) == {"0"}, "the last ACKs")
            lab.nalctl("move", address, target)
            assert all(client.command("mn") == "MN" for client in clients)
            ahead.append(int(re.findall(r"(\d+) carried ahead", lab.log(source))[-1]))
    return ahead


@pytest.mark.parametrize("host", ["node1", "host1"])
def test_they_follow_their_address_to_and_from_their_own_node(lab, host):
    assert travel(lab, host, ("node3", "node1", "node3")) == [CROWD, CROWD]


def test_ports_that_nat_has_changed_stay_changed(lab):
    """The container takes the first port, so NAT gives node1's client of that port another. That
    one is then bound by a second client of node1, which is given a third."""
    address = address_on(lab, "node3")
    with ExitStack() as stack:
        def connect(host, port):
            connection = stack.enter_context(lab.open_socket(host))
            connection.settimeout(10)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            connection.bind(("", port))
            connection.connect((address, lab.port))
            client = Client(connection)
            assert client.command("mn") == "MN"
            return client

        clients = [connect("host1", FIRST_PORT), connect("node1", FIRST_PORT)]
        peers = sh(lab, "node3", f"ss -Htn state established src {address}:{lab.port}")
        [given] = {int(line.rpartition(":")[2]) for line in peers.splitlines()} - {FIRST_PORT}
        clients.append(connect("node1", given))
        for target in "node1", "node3":
            lab.nalctl("move", address, target)
            assert [client.command("mn") for client in clients] == ["MN"] * 3


def test_none_is_dormant_at_a_target_that_routes_it(lab):
    assert travel(lab, "host2", ("node3", "node2")) == [0]
    assert travel(lab, "client1", ("node3", "node2")) == [CROWD]


def test_a_strict_firewall_at_the_target_knows_them(lab):
    set_strict_firewall(lab, "node4")
    wait_for(lambda: "_conntrack" in sh(lab, "node4", "nft list tables"), "the agent's table")
    address = address_on(lab, "node3")
    with ExitStack() as stack:
        clients = [stack.enter_context(lab.client(address, timeout=10)) for _ in range(CROWD)]
        lab.nalctl("move", address, "node4")
        assert f"{CROWD} carried ahead" in lab.log("node3").rpartition(f"moved {address} ")[2]
        assert len(tracked(lab, "node4", address)) == CROWD
        assert all(client.command("mn") == "MN" for client in clients)


def test_the_probes_after_another_nodes_failure_leave_them_alone(start_lab):
    """node1's NAT does not translate a probe that is far from the window, so node1 resets it."""
    lab = start_lab(nodes=3, addresses=3, bare=1, policy="off")
    make_container(lab, "host1", "node1")
    address = address_on(lab, "node3")

    def resets():
        return int(sh(lab, "node1", "nstat -asz TcpOutRsts").split()[2])

    with ExitStack() as stack:
        clients = [stack.enter_context(lab.client(address, "host1")) for _ in range(CROWD)]
        lab.nalctl("move", address, "node1")
        before = resets()
        lab.fault("kill", "node2")
        wait_for(lambda: resets() >= before + CROWD, "the probes")
        assert all(client.command("mn") == "MN" for client in clients)
