"""Connections are carried whatever options they have, and whatever the hosts' kernels are like."""

import re
import socket
import struct
import time
from contextlib import ExitStack, contextmanager

import pytest

from harness import Client, wait_for

LARGE = bytes(range(251)) * 4000
ETH_P_IP = 0x800
TIMESTAMP_OPTION = b"\1\1\x08\x0a"


@pytest.fixture(scope="module")
def stage(start_module_stage):
    return start_module_stage(nodes=3, addresses=64)


def itinerary(stage, address):
    """The owner, and the two nodes that the address will move to."""
    source = stage.owner(address)
    target = stage.next_node(source)
    return source, target, stage.next_node(target)


@contextmanager
def changed(stage, host, change, undo):
    stage.lab.run(host, "sh", "-ec", change)
    try:
        yield
    finally:
        stage.lab.run(host, "sh", "-ec", undo)


def sysctl(stage, host, name, value):
    path = f"/proc/sys/net/ipv4/{name}"
    before = stage.lab.run(host, "cat", path).stdout.strip()
    return changed(stage, host, f"echo {value} >{path}", f"echo {before} >{path}")


def route(stage, host, options):
    """For the host's packets to the client."""
    words = f"{stage.lab.host('client1')['address']} dev eth0"
    return changed(stage, host, f"ip route add {words} {options}", f"ip route del {words}")


@contextmanager
def jumbo_frames(stage, *hosts):
    with ExitStack() as stack:
        for host in hosts:
            for place, link in ("switch", host), (host, "eth0"):
                command = f"ip link set {link} mtu"
                stack.enter_context(changed(stage, place, f"{command} 9000", f"{command} 1500"))
        yield


def connect(stage, address, *options, port=0):
    connection = stage.lab.open_socket()
    connection.settimeout(30)
    for option in options:
        connection.setsockopt(*option)
    connection.bind(("", port))
    connection.connect((address, stage.lab.port))
    return Client(connection)


def described(stage, node, address):
    """What the node's kernel says of its one connection at the address."""
    return stage.lab.run(node, "ss", "-Htino", "state", "established", "src", address,
                         "sport", stage.lab.port).stdout


def figure(description, name):
    found = re.search(rf"\b{name}:(\d+)", description)
    return int(found[1]) if found else 0


def exchange(client):
    client.set("large", LARGE)
    assert client.get("large") == LARGE


def move(stage, address, to=None):
    figures = stage.move(address, to=to)
    assert (figures["connections"], figures["resets"]) == (1, 0)
    return figures["to"]


def carry_twice(stage, address, client):
    """Returns the last node."""
    exchange(client)
    for _ in range(2):
        node = move(stage, address)
        exchange(client)
    return node


def agreed(description):
    scales = re.search(r"wscale:(\S+)", description)
    return {"ts", "sack"}.intersection(description.split()), scales[1] if scales else "0,0"


@pytest.mark.parametrize("place", ["client", "source", "target"])
@pytest.mark.parametrize("name", ["tcp_window_scaling", "tcp_timestamps", "tcp_sack"])
def test_an_option_that_is_off(stage, address, name, place):
    source, target, _ = itinerary(stage, address)
    host = {"client": "client1", "source": source, "target": target}[place]
    with sysctl(stage, host, name, 0), stage.lab.client(address) as client:
        client.command("mn")
        before = agreed(described(stage, source, address))
        assert (len(before[0]) == 2 and before[1] != "0,0") == (place == "target")
        assert agreed(described(stage, carry_twice(stage, address, client), address)) == before


@pytest.mark.parametrize("at_source, at_target", [(1, 1), (1, 0), (0, 1)])
def test_ecn(stage, address, at_source, at_target):
    source, target, _ = itinerary(stage, address)
    with (sysctl(stage, "client1", "tcp_ecn", 1), sysctl(stage, source, "tcp_ecn", at_source),
          sysctl(stage, target, "tcp_ecn", at_target), stage.lab.client(address) as client):
        client.command("mn")
        assert ("ecn" in described(stage, source, address).split()) == at_source
        carry_twice(stage, address, client)


@pytest.mark.parametrize("timestamps", [1, 0], ids=["with timestamps", "without any options"])
def test_one_that_began_with_a_syn_cookie(stage, address, timestamps):
    source, target, _ = itinerary(stage, address)
    with (sysctl(stage, "client1", "tcp_timestamps", timestamps),
          sysctl(stage, source, "tcp_syncookies", 2), sysctl(stage, target, "tcp_syncookies", 2),
          stage.lab.client(address) as client):
        client.command("mn")
        assert ("wscale" in described(stage, source, address)) == timestamps
        carry_twice(stage, address, client)


def test_a_cookie_that_is_still_on_its_way_is_answered(stage, address):
    """The source knows nothing of the connection. The target takes the cookie, or resets it."""
    with sysctl(stage, stage.owner(address), "tcp_syncookies", 2):
        with stage.dropping("client1", "output", f"ip daddr {address} tcp flags & syn == 0"):
            client = stage.lab.client(address)
            assert stage.move(address)["connections"] == 0
        with client, pytest.raises(ConnectionError):
            client.command("mn")


def clock_of(stage, address, client):
    """The timestamp on a reply."""
    with stage.lab.open_socket("client1", socket.AF_PACKET, socket.SOCK_DGRAM,
                               socket.htons(ETH_P_IP)) as tap:
        tap.settimeout(30)
        client.command("mn")
        while True:
            packet = tap.recv(2000)
            if packet[12:16] == socket.inet_aton(address) and packet.endswith(b"MN\r\n"):
                assert packet[40:44] == TIMESTAMP_OPTION
                return int.from_bytes(packet[44:48], "big")


def counts_microseconds(stage, address, client):
    """Whether its clock outruns one of milliseconds, which can be two ticks off."""
    began = time.monotonic()
    before = clock_of(stage, address, client)
    ticks = (clock_of(stage, address, client) - before) % 2**32
    return ticks > (time.monotonic() - began) * 1000 * 2 + 2


@pytest.mark.parametrize("old", [0, 1], ids=["source", "target"])
def test_a_kernel_whose_timestamps_have_no_unit(stage, address, old):
    with stage.trap(itinerary(stage, address)[old], "old-linux"), \
            stage.lab.client(address) as client:
        for _ in range(2):
            move(stage, address)
            exchange(client)
            assert not counts_microseconds(stage, address, client)


@contextmanager
def microsecond_route(stage, node):
    """Debian 12's `ip` does not know the feature tcp_usec_ts, so this speaks netlink itself."""
    client = stage.lab.host("client1")["address"]
    link = int(stage.lab.run(node, "ip", "-o", "link", "show", "eth0").stdout.split(":")[0])
    body = (struct.pack("8BI", socket.AF_INET, 32, 0, 0, 254, 3, 253, 1, 0)
            + struct.pack("HH4s", 8, 1, socket.inet_aton(client))  # RTA_DST
            + struct.pack("HHI", 8, 4, link)  # RTA_OIF
            + struct.pack("HHHHI", 12, 8, 8, 12, 1 << 4))  # RTA_METRICS with RTAX_FEATURES
    with stage.lab.open_socket(node, socket.AF_NETLINK, socket.SOCK_RAW) as netlink:
        netlink.send(struct.pack("IHHII", 16 + len(body), 24, 0x405, 0, 0) + body)  # RTM_NEWROUTE
        known = struct.unpack_from("i", netlink.recv(200), 16)[0] == 0
    try:
        yield known
    finally:
        stage.lab.run(node, "ip", "route", "del", client, check=known)


@pytest.mark.parametrize("old_target", [False, True])
def test_timestamps_in_microseconds(stage, address, old_target):
    """A kernel before 6.7 has none, and there the connection must keep its milliseconds."""
    source, target, _ = itinerary(stage, address)
    with ExitStack() as stack:
        known = stack.enter_context(microsecond_route(stage, source))
        if old_target:
            stack.enter_context(stage.trap(target, "old-linux"))
        client = stack.enter_context(stage.lab.client(address))
        assert counts_microseconds(stage, address, client) == known
        carry_twice(stage, address, client)
        assert counts_microseconds(stage, address, client) == (known and not old_target)


@pytest.mark.parametrize("local", [False, True], ids=["remote client", "client on the target"])
def test_a_rebuilt_socket_knows_the_round_trip_time(stage, address, local):
    """Without a sample, the kernel would wait a second or more to repeat a lost reply."""
    target = itinerary(stage, address)[1]
    with stage.lab.client(address, target if local else "client1") as client:
        client.command("mn")
        move(stage, address)
        wait_for(lambda: " rtt:" in described(stage, target, address), "a sample")
        description = described(stage, target, address)
        assert "unacked" not in description and "keepalive" in description
        exchange(client)


def test_a_client_behind_nat_on_the_target(stage, address):
    """A segment in its name would get another port there, and draw a reset."""
    target, hidden = itinerary(stage, address)[1], "192.0.2.1"
    rules = ("table ip hide { chain out { type nat hook postrouting priority 100; "
             f"ip saddr {hidden} snat to {stage.lab.host(target)['address']}; }}; }}")
    with changed(stage, target, f"ip address add {hidden} dev lo; nft '{rules}'",
                 f"ip address del {hidden}/32 dev lo; nft delete table ip hide"):
        connection = stage.lab.open_socket(target)
        connection.settimeout(30)
        connection.bind((hidden, 0))
        connection.connect((address, stage.lab.port))
        with Client(connection) as client:
            client.command("mn")
            move(stage, address)
            wait_for(lambda: " rtt:" in described(stage, target, address), "a sample")
            exchange(client)


def test_the_source_is_silent_once_it_has_read_a_socket_out(stage, address):
    source = stage.owner(address)
    with stage.lab.client(address) as client:
        client.set("key", b"v" * 1000)
        with stage.dropping("client1", "input", f"ip saddr {address} ip length > 200"):
            client.send(b"get key\r\n")
            stage.wait_for_socket(address, "ESTAB", lambda unread, unsent: unsent > 1000)
            with stage.held(address, "ready") as moving:
                before = described(stage, source, address)
                wait_for(lambda: figure(described(stage, source, address), "backoff")
                         > figure(before, "backoff"), "the retransmission timer")
                after = described(stage, source, address)
            moving.process.wait()
        assert figure(after, "segs_out") == figure(before, "segs_out") > 0
        assert client.line() == "VALUE key 0 1000"


@pytest.mark.parametrize("timestamps", [1, 0])
@pytest.mark.parametrize("state", ["TIME-WAIT", "FIN-WAIT-2", "LAST-ACK"])
def test_the_target_has_a_closed_connection_with_the_same_ports(stage, address, state, timestamps):
    first = stage.owner(address)
    with ExitStack() as stack:
        stack.enter_context(sysctl(stage, "client1", "tcp_timestamps", timestamps))
        earlier = connect(stage, address)
        port = earlier.socket.getsockname()[1]
        leave_behind(stage, address, earlier, state)
        stage.move(address)
        client = stack.enter_context(connect(stage, address, port=port))
        exchange(client)
        assert state in [each[0] for each in stage.sockets(first, address)]
        move(stage, address, to=first)
        exchange(client)
        with stage.lab.client(address) as other:
            assert other.get("large") == LARGE


def leave_behind(stage, address, client, state):
    """A socket in that state which no program has open, and whose client has forgotten it."""
    tcp_repair = 19
    node = stage.owner(address)
    client.command("mn")
    with ExitStack() as stack:
        if state == "LAST-ACK":
            stack.enter_context(stage.dropping("client1", "input", f"ip saddr {address}"))
            client.socket.shutdown(socket.SHUT_WR)
        else:
            client.send(b"quit\r\n")
            assert client.socket.recv(1) == b""
            if state == "TIME-WAIT":
                client.socket.shutdown(socket.SHUT_WR)
        wait_for(lambda: re.search(rf"{state} .* ino:0 ", stage.lab.run(
            node, "ss", "-Htane", "src", address).stdout), f"an orphan in {state}")
        client.socket.setsockopt(socket.IPPROTO_TCP, tcp_repair, 1)
        client.close()
        if state == "LAST-ACK":
            # The client's kernel would answer the repeated FIN with a reset.
            stage.lab.run(node, "nft", "-f", "-", input=(
                f"table ip orphans {{\nchain out {{\ntype filter hook output priority 0\n"
                f"ip saddr {address} tcp flags & fin == fin drop\n}}\n}}\n"))


def test_the_target_has_metrics_of_earlier_connections(stage, address):
    first = stage.owner(address)
    with route(stage, first, "rtt 2000ms rttvar 2000ms ssthresh 2"):
        with stage.lab.client(address) as client:
            exchange(client)
        wait_for(lambda: f"source {address}" in stage.lab.run(first, "ip", "tcp_metrics").stdout,
                 "the metrics")
    stage.move(address)
    with stage.lab.client(address) as client:
        move(stage, address, to=first)
        wait_for(lambda: 0 < figure(described(stage, first, address), "rto") < 2000, "a sample")
        exchange(client)


def test_the_target_has_a_smaller_path_mtu(stage, address):
    target = itinerary(stage, address)[1]
    with route(stage, target, "mtu 700"), stage.lab.client(address) as client:
        move(stage, address)
        exchange(client)
        assert figure(described(stage, target, address), "mss") == 648
        last = move(stage, address)
        exchange(client)
        assert figure(described(stage, last, address), "mss") == 1448


@pytest.mark.parametrize("option", [(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 200),
                                    (socket.SOL_SOCKET, socket.SO_RCVBUF, 1)],
                         ids=["MSS", "window"])
def test_a_client_that_takes_only_small_segments(stage, address, option):
    with connect(stage, address, option) as client:
        client.set("key", b"v" * 20_000)
        before = figure(described(stage, stage.owner(address), address), "mss")
        assert before < 1000
        for _ in range(2):
            assert figure(described(stage, move(stage, address), address), "mss") == before
            assert client.get("key") == b"v" * 20_000


def test_jumbo_frames_everywhere(stage, address):
    with jumbo_frames(stage, "client1", *stage.nodes), stage.lab.client(address) as client:
        assert figure(described(stage, carry_twice(stage, address, client), address), "mss") == 8948


def test_to_a_larger_mtu_and_back(stage, address):
    source, target, _ = itinerary(stage, address)
    with jumbo_frames(stage, "client1", target), stage.lab.client(address) as client:
        for node in target, source:
            move(stage, address, to=node)
            exchange(client)


@pytest.mark.parametrize("cookies", [1, 2], ids=["plain", "a cookie hides the client's MSS"])
def test_a_smaller_mtu_resets_and_says_why(stage, address, cookies):
    source, second, small = itinerary(stage, address)
    with jumbo_frames(stage, "client1", source, second):
        with sysctl(stage, source, "tcp_syncookies", cookies), stage.lab.client(address) as client:
            move(stage, address)
            exchange(client)
            assert stage.move(address)["resets"] == 1
            with pytest.raises(ConnectionResetError):
                client.socket.recv(1)
            port = client.socket.getsockname()[1]
            assert (f":{port}: it may send packets of 9000 bytes, and the MTU of eth0 is 1500 "
                    "here; give all nodes the same MTU") in stage.lab.log(small)
        with stage.lab.client(address) as client:
            exchange(client)


def test_one_that_began_over_the_loopback_interface(stage, address):
    source = stage.owner(address)
    with stage.lab.open_socket(source) as connection:
        connection.settimeout(30)
        connection.bind((stage.lab.host(source)["address"], 0))
        connection.connect((address, stage.lab.port))
        with Client(connection) as client:
            exchange(client)
            assert figure(described(stage, source, address), "mss") == 1448
            carry_twice(stage, address, client)
            move(stage, address)
            exchange(client)
