"""Every client in docs/clients.md, all at once, while each address of a default pool moves."""

import pytest

from real_clients import KINDS, Commands, host_of
from traffic import STEADY, Traffic

CLIENTS = [*KINDS, "libmemcached binary", "libmemcached ketama", "libmemcached binary ketama"]


@pytest.fixture(scope="module")
def traffic(start_module_lab, tmp_path_factory):
    lab = start_module_lab(nodes=3, settings=STEADY)
    commands = Commands(lab, tmp_path_factory.mktemp("clients"))
    traffic = Traffic(lab, commands, [(host_of(client), client) for client in CLIENTS], keys=200)
    with traffic.running():
        traffic.move(len(lab.addresses), steps_between=2)
    return traffic


@pytest.mark.parametrize("client", CLIENTS)
def test_client_notices_no_move(traffic, client):
    checker = traffic.checkers[host_of(client), client]
    assert not checker.faults, traffic.report()
    assert set(checker.requests) == {"set", "get", "mget", "gets", "cas", "incr", "delete"}


def test_no_client_reconnects(traffic):
    assert traffic.moves == 64
    assert traffic.tcp["client1"]["ActiveOpens"] == 0, traffic.report()
    assert not any(tcp["EstabResets"] for tcp in traffic.tcp.values()), traffic.report()
