"""Client hosts go to helpers and back, by ARP and by tunnel, and notice nothing."""

import re

import pytest

from harness import wait_for
from steering import CheckedTraffic

HOSTS = ["client1", "client2", "client3"]
FIXED = 2


@pytest.fixture(scope="module", params=["segment", "cloud"])
def stage(request, start_steering):
    return start_steering(nodes=3, addresses=16, clients=3, network=request.param,
                          conditions="firewall")


@pytest.fixture
def address(stage):
    return stage.fresh_address()


def steering_tables(stage, node):
    tables = stage.lab.run(node, "nft", "list", "tables").stdout
    return re.findall(r"table (\w+ \S+_steer\w*)", tables)


def test_hosts_change_node_in_every_direction_with_their_connections(stage, address):
    owner, (one, two) = stage.owner(address), stage.others(address)
    places = dict.fromkeys(HOSTS, owner)
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        for node, *hosts in [(one, "client1"), (one, "client2"), (two, "client1", "client3"),
                             (owner, "client3"), (two, "client2"), (owner, "client1", "client2")]:
            assert stage.steer(address, node, *hosts)["hosts"] == len(hosts)
            places.update(dict.fromkeys(hosts, node))
            assert stage.helpers(address) == {
                helper: {stage.number(host) for host in HOSTS if places[host] == helper}
                for helper in set(places.values()) - {owner}}
            for host in hosts:
                assert stage.server_of(traffic.clients[host]) == node
                stage.wait_for_next_hop(host, address, node)
        for turn in range(12):
            stage.steer(address, stage.nodes[turn % 3], HOSTS[turn % 2], HOSTS[2])
            traffic.wait_for_progress()
        stage.take_back(address)
    wait_for(lambda: not any(steering_tables(stage, node) for node in stage.nodes), "no rules")
    assert not any("may have been paused" in stage.lab.log(node) for node in stage.nodes)


def test_polls_count_each_host_where_it_is_served(stage, address):
    owner, helper = stage.owner(address), stage.others(address)[0]
    stage.poll(owner, address)
    stage.steer(address, helper, "client2")
    for host, count in ("client1", 3), ("client2", 5):
        for _ in range(count):
            with stage.lab.client(address, host) as client:
                assert client.command("get a b") == "END"
    for node, host, count in (owner, "client1", 3), (helper, "client2", 5):
        sums = [0, 0, 0]

        def complete():
            load = stage.poll(node, address)["load"]
            assert set(load) <= {stage.number(host)}
            for row in load.values():
                sums[:] = map(sum, zip(sums, row[1:]))
            return sums == [2 * count, len("END\r\n") * count, len("get a b\r\n") * count]

        wait_for(complete, f"the counts of {node}")
    stage.take_back(address)


def test_a_handshake_in_flight_follows_its_host(stage, address):
    helper = stage.others(address)[0]
    with stage.dropping("client1", "output", f"ip daddr {address} tcp flags != syn"):
        client = stage.lab.client(address)
        stage.wait_for_socket(address, "SYN-RECV")
        assert stage.steer(address, helper, "client1")["connections"] == 1
    with client:
        client.set("key", b"value")
        assert stage.server_of(client) == helper
    stage.take_back(address)


def test_other_hosts_are_served_while_one_is_cut(stage, address):
    helper = stage.others(address)[0]
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        stage.steer(address, helper, "client2")
        with stage.trap(helper, "hold", "9 0\n"):
            agent = stage.begin_steering(address, helper, "client1")
            wait_for(stage.trap_file(helper, "held").exists, "the cut", interval=0.01)
            traffic.wait_for_progress(["client2", "client3"])
        assert agent.reply()["resets"] == 0
        stage.take_back(address)


def test_a_move_takes_the_hosts_back_first_and_may_go_to_a_helper(stage, address):
    one, two = stage.others(address)
    with CheckedTraffic(stage.lab, address, HOSTS) as traffic:
        stage.steer(address, one, "client1")
        stage.steer(address, two, "client2")
        traffic.wait_for_progress()
        former = stage.owner(address)
        assert stage.move_to(address, one)["resets"] == 0
        assert {stage.server_of(client) for client in traffic.clients.values()} == {one}
        stage.steer(address, former, "client1")
        stage.wait_for_next_hop("client1", address, former)
        stage.take_back(address)


def test_rules_that_someone_removes_are_put_back(stage, address):
    nodes = stage.owner(address), stage.others(address)[0]
    stage.steer(address, nodes[1], "client1")
    for node in nodes:
        tables = steering_tables(stage, node)
        rules = {table: stage.lab.run(node, "nft", f"list table {table}").stdout
                 for table in tables}
        assert rules
        for table, verb in zip(tables, ["delete", "flush"]):
            stage.lab.run(node, "nft", f"{verb} table {table}")
        wait_for(lambda: all(stage.lab.run(node, "nft", f"list table {table}").stdout == text
                             for table, text in rules.items()), "the rules")
    stage.take_back(address)


@pytest.mark.parametrize("fields, cause", [
    ({"epoch": 99}, "at that epoch"), ({"incarnation": 99}, "was fenced"),
    ({"hosts": ["client1"]}, "a host must be a number"), ({"hosts": [1] * 257}, "at most 256"),
])
def test_a_bad_order_is_refused(stage, fields, cause):
    address = stage.lab.addresses[-1]
    agent = stage.begin_steering(address, stage.others(address)[0], "client1", **fields)
    assert cause in agent.reply()["error"]
    assert not stage.helpers(address)


def test_a_host_that_does_not_follow_is_served_by_forwarding_and_then_taken_back(stage, address):
    """It comes last, as the host is then fixed for a minute."""
    owner, helper = stage.owner(address), stage.others(address)[0]
    with CheckedTraffic(stage.lab, address, HOSTS[:2]) as traffic:
        if stage.lab.show()["network"] == "cloud":
            stage.lab.fault("freeze", "router1")
        else:
            stage.lab.run("client1", "ip", "neigh", "change", address, "dev", "eth0",
                          "nud", "permanent")
        assert stage.steer(address, helper, "client1", "client2")["hosts"] == 2
        wait_for(lambda: stage.helpers(address) == {helper: {stage.number("client2")}},
                 "its return")
        assert stage.server_of(traffic.clients["client1"]) == owner
        wait_for(lambda: stage.poll(owner, address)["load"].get(stage.number("client1"), [0])[0]
                 == FIXED, "the host to be fixed")
        assert stage.steer(address, helper, "client1")["hosts"] == 0
        stage.take_back(address)
