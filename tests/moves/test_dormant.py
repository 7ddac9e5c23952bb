"""Idle connections go to the target ahead of the cut, and anything may happen to them meanwhile."""

import re
import socket
import struct
from contextlib import ExitStack

import pytest

from harness import Client, wait_for

CROWD = 160
PHASES = ["ahead", "gate", "cut", "ready", "commit", "taken"]


@pytest.fixture
def crowd(stage, address):
    """The source looks at them in this order, so the first 64 are dormant in every phase."""
    with ExitStack() as stack:
        clients = [stack.enter_context(stage.lab.client(address)) for _ in range(CROWD)]
        clients[0].set("count", b"0")
        assert_served(clients)
        wait_until_idle(stage, address)
        yield clients


def wait_until_idle(stage, address):
    node = stage.owner(address)
    wait_for(lambda: not any(unread or unacknowledged for state, unread, unacknowledged
                             in stage.sockets(node, address) if state == "ESTAB"), "the last ACKs")


def assert_served(clients):
    for client in clients:
        client.send(b"mn\r\n")
    assert [client.line() for client in clients] == ["MN"] * len(clients)


def established(stage, node, address):
    return sum(state == "ESTAB" for state, *_ in stage.sockets(node, address))


def carried_ahead(stage, move, address):
    return int(re.findall(rf"moved {re.escape(address)} to .* (\d+) carried ahead",
                          stage.lab.log(move.source))[-1])


def reset(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


def stir(clients):
    """Five of them act, each in its own way. Returns a function that checks what came of it."""
    asks, begins, half_closes, closes, resets = clients[:5]
    asks.send(b"incr count 1\r\n")
    begins.send(b"set half 0 0 4\r\nha")
    half_closes.send(b"mn\r\n")
    half_closes.socket.shutdown(socket.SHUT_WR)
    closes.close()
    reset(resets)

    def check():
        assert asks.line() == "1"
        begins.send(b"lf\r\n")
        assert begins.line() == "STORED"
        assert half_closes.line() == "MN"
        assert half_closes.socket.recv(1) == b""
        assert_served(clients[5:])
        assert (asks.get("count"), asks.get("half")) == (b"1", b"half")
        wait_for(lambda: asks.stats()["curr_connections"] == str(len(clients) - 3), "three to end")

    return check


def test_those_that_stay_idle_are_not_in_the_cut(stage, address, crowd):
    """The later moves take rebuilt sockets, with and without a request in between."""
    for used in False, True, True:
        move = stage.begin(address)
        figures = move.figures()
        assert (figures["connections"], figures["resets"]) == (CROWD, 0)
        assert carried_ahead(stage, move, address) == CROWD
        wait_for(lambda: not stage.sockets(move.source, address), "the source to close them")
        if used:
            assert_served(crowd)
            wait_until_idle(stage, address)


@pytest.mark.parametrize("phase", PHASES)
def test_some_send_close_or_are_reset(stage, address, crowd, phase):
    with stage.held(address, phase) as move:
        assert established(stage, move.target, address) == (64 if phase == "ahead" else CROWD)
        check = stir(crowd)
    assert move.figures()["resets"] == 0
    ahead = carried_ahead(stage, move, address)
    if phase == "ahead":
        # A batch that is kept waiting for long is taken back, and may not be sent again.
        assert ahead >= CROWD - 5 - 32
    else:
        assert ahead == (CROWD - 5 if phase == "gate" else CROWD)
    check()
    assert established(stage, move.target, address) == CROWD - 3


def test_a_new_connection_has_the_ports_of_a_dormant_one(stage, address, crowd):
    with stage.held(address, "ahead") as move:
        own = crowd[0].socket.getsockname()
        reset(crowd[0])
        again = stage.lab.open_socket()
        again.settimeout(30)
        again.bind(own)
        again.connect((address, stage.lab.port))
    with Client(again) as client:
        figures = move.figures()
        assert (figures["connections"], figures["resets"]) == (CROWD, 0)
        assert_served([client, *crowd[1:]])


def test_one_that_the_target_cannot_rebuild_is_reset_and_counted(stage, address, crowd):
    with stage.trap(stage.next_node(stage.owner(address)), "no-repair"):
        figures = stage.move(address)
    assert (figures["connections"], figures["resets"]) == (0, CROWD)
    for client in crowd:
        with pytest.raises(ConnectionResetError):
            client.socket.recv(1)


def test_a_client_with_the_alias_as_its_address_is_reset_alone(stage, address, crowd):
    with stage.lab.open_socket(stage.owner(address)) as local:
        local.settimeout(30)
        local.bind((address, 0))
        local.connect((address, stage.lab.port))
        assert_served([Client(local)])
        figures = stage.move(address)
        assert (figures["connections"], figures["resets"]) == (CROWD, 1)
        with pytest.raises(ConnectionResetError):
            local.recv(1)
    assert_served(crowd)


def revive(stage, node):
    stage.lab.fault("restart", node)
    wait_for(lambda: set(stage.lab.node_states().values()) == {"up"}, "all nodes", timeout=60)
    stage.wait_for_one_owner_each()


def assert_told(clients):
    """Their block set has restarted. None is left waiting, and none gets a reply."""
    for client in clients:
        try:
            client.send(b"mn\r\n")
            assert client.socket.recv(1) == b""
        except (ConnectionResetError, BrokenPipeError):
            pass


@pytest.mark.parametrize("phase", PHASES)
def test_the_target_is_killed(stage, address, crowd, phase):
    with stage.held(address, phase) as move:
        check = stir(crowd)
        stage.lab.fault("kill", move.target)
        wait_for(lambda: f"{address} to {move.target} failed" in stage.lab.log(move.source)
                 or f"took over {address}" in stage.lab.log(move.source), "the source")
    revive(stage, move.target)
    if phase in ("commit", "taken"):
        assert_told(crowd[5:])
        return
    assert "target" in move.failure()
    check()
    wait_until_idle(stage, address)
    move = stage.begin(address)
    assert move.figures()["resets"] == 0
    assert carried_ahead(stage, move, address) == CROWD - 3
    assert_served(crowd[5:])


@pytest.mark.parametrize("phase", PHASES)
def test_the_source_is_killed(stage, address, crowd, phase):
    with stage.held(address, phase) as move:
        if phase == "taken":
            wait_for(lambda: address in stage.lab.aliases(move.target), "the target to take over")
        stage.lab.fault("kill", move.source)
        if phase == "commit":
            wait_for(lambda: f"receiving {address}" in stage.lab.log(move.target), "the target")
    revive(stage, move.source)
    if phase == "taken":
        stir(crowd)()
    else:
        assert established(stage, move.target, address) == 0
        assert_told(crowd)
