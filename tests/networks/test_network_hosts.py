"""What an agent keeps on its host for routes and for the tunnel, and what the tunnel lets in."""

import re
import socket
import struct

import pytest
from lab_networks import (NETWORKS, address_of, next_nodes, served_by, shell, wait_for_routes,
                          wait_until_served)
from traffic import STEADY

from harness import wait_for

TUNNEL_PORT = 4790
GPE_HEADER = bytes([0x0c, 0, 0, 1, 0, 0, 0, 0])  # an IPv4 packet follows
TCP, UDP = socket.IPPROTO_TCP, socket.IPPROTO_UDP
SYN, ACK = 0x02, 0x10


@pytest.fixture(scope="module")
def labs(start_module_lab):
    return {network: start_module_lab(network=network, nodes=2, addresses=4, clients=1, bare=1,
                                      settings=STEADY) for network in NETWORKS}


def host_setup(lab, host):
    text = shell(lab, host, "ip -oneline link show up | cut -d ' ' -f 2; ip -4 rule; "
                            "ip -4 route show table all; nft --stateless --terse list ruleset")
    return sorted(re.sub(r"@if\d+", "", text).splitlines())


@pytest.mark.parametrize("network, damage", [
    ("routed", "ip link delete nalroutes"),
    ("routed", "ip link set nalroutes down"),
    ("routed", "ip address flush dev nalroutes primary"),
    ("routed", "ip route flush table 211"),
    ("routed", "nft flush ruleset"),
    ("cloud", "ip link delete nal0"),
    ("cloud", "ip link set nal0 down"),
    ("cloud", "ip address flush dev nal0 primary"),
    ("cloud", "ip route flush table 212"),
    ("cloud", "ip rule delete lookup 212"),
    ("cloud", "nft flush ruleset"),
])
def test_what_others_remove_is_put_back(labs, network, damage):
    """With `primary`, ip flushes once. Without, it fails if the agent is quicker ten times over."""
    lab = labs[network]
    before, address = host_setup(lab, "node1"), served_by(lab, "node1")[0]
    with lab.client(address) as client:
        client.set("key", damage.encode())
        shell(lab, "node1", damage)
        wait_for(lambda: host_setup(lab, "node1") == before, "the repair", timeout=10)
        wait_for_routes(lab)
        wait_until_served(lab, address)
    with lab.client(address) as client:
        assert client.get("key") == damage.encode()


def checksum(header):
    total = sum(struct.unpack(f"!{len(header) // 2}H", header))
    return ~(total % 0xffff) & 0xffff


def wrapped(protocol, source, destination, flags, label):
    """A UDP header is as short as the start of a TCP header, so one layout does for both."""
    body = struct.pack("!HHIIBBHHH", source[1], destination[1], 1, 1, 5 << 4, flags, 1000, 0, 0)
    body += label.encode()
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(body), 0, 64, protocol)
    ends = socket.inet_aton(source[0]) + socket.inet_aton(destination[0])
    return GPE_HEADER + start + struct.pack("!H", checksum(start + ends)) + ends + body


def let_in(lab, host, packets):
    """The labels of those that the host's own stack gets. The last one must be among them."""
    with lab.open_socket(host, kind=socket.SOCK_RAW, protocol=TCP) as tcp, \
            lab.open_socket(host, kind=socket.SOCK_RAW, protocol=UDP) as udp, \
            lab.open_socket("host1", kind=socket.SOCK_DGRAM) as out:
        tunnel, seen = (address_of(lab, host), TUNNEL_PORT), set()
        for label, packet in packets.items():
            out.sendto(wrapped(*packet, label), tunnel)

        def has_last():
            for raw in tcp, udp:
                try:
                    while True:
                        seen.add(raw.recv(2000, socket.MSG_DONTWAIT)[40:].decode("latin-1"))
                except BlockingIOError:
                    continue
            return list(packets)[-1] in seen

        wait_for(has_last, "the last packet")
        has_last()
    return seen.intersection(packets)


@pytest.mark.parametrize("host, daemon", [("node1", "node1"), ("client1", "router1")])
def test_the_tunnel_lets_in_only_the_pools_port_and_its_replies(labs, host, daemon):
    lab = labs["cloud"]
    own, other = address_of(lab, host), (address_of(lab, "host1"), 40000)
    pool, remote = served_by(lab, "node1")[0], served_by(lab, "node2")[0]
    packets = {
        "to the host's own address": (TCP, other, (own, 11301), SYN),
        "to the pool's port there": (TCP, other, (own, lab.port), SYN),
        "a reply that opens a connection": (TCP, (remote, lab.port), (own, 11301), SYN),
        "a reply from another port": (TCP, (remote, 80), (own, 40000), ACK),
        "a reply from another address": (TCP, (other[0], lab.port), (own, 40000), ACK),
        "a reply by UDP": (UDP, (remote, lab.port), (own, 53), ACK),
    }
    allowed = {"a reply": (TCP, (remote, lab.port), (own, 40000), ACK)}
    if host == "node1":
        packets["to another port of the pool"] = (TCP, other, (pool, 11301), SYN)
        packets["to the pool by UDP"] = (UDP, other, (pool, lab.port), SYN)
        allowed["a request"] = (TCP, other, (pool, lab.port), SYN)
    packets.update(allowed)
    shell(lab, host, "sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.nal0.rp_filter=0")
    assert let_in(lab, host, packets) == set(allowed)

    lab.fault("freeze", daemon)
    try:
        shell(lab, host, "nft flush ruleset")
        assert let_in(lab, host, packets) == set(packets), "it is the guard that stops them"
    finally:
        lab.fault("thaw", daemon)


@pytest.mark.parametrize("network, delay", [("routed", "2s"), ("cloud", "0s")], ids=NETWORKS)
def test_a_clean_exit_waits_for_the_routes_and_leaves_nothing(start_lab, network, delay):
    lab = start_lab(network=network, route_delay=delay, nodes=2, addresses=2, clients=1,
                    policy="off")
    address = served_by(lab, "node1")[0]

    def like_the_controllers_host():
        """The two differ only in their subnets."""
        return [re.sub(r"10\.11\d\.1\.", "", line) for line in host_setup(lab, "node1")] == [
            re.sub(r"10\.11\d\.1\.", "", line) for line in host_setup(lab, "controller1")]

    assert not like_the_controllers_host()
    with lab.client(address) as client:
        client.set("key", b"value")
        lab.fault("stop", "node1")
        assert next_nodes(lab)[address] == "node2"
        assert client.get("key") == b"value"
    assert like_the_controllers_host(), host_setup(lab, "node1")
    assert "nal" not in shell(lab, "node1", "ip link")


def test_a_tunnel_device_with_another_port_is_replaced_at_the_start(labs):
    lab = labs["cloud"]
    lab.fault("kill", "router1")
    shell(lab, "client1", "ip link delete nal0; "
                          "ip link add nal0 type vxlan gpe external dstport 4999")
    lab.fault("restart", "router1")
    wait_for(lambda: f"dstport {TUNNEL_PORT}" in shell(lab, "client1", "ip -details link"),
             "the cluster's port")
    wait_for_routes(lab)
    wait_until_served(lab, lab.addresses[0])
