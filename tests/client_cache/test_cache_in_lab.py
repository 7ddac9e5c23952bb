"""The cache's promises in a lab: staleness within a lease, own writes, and never going back."""

import pytest

from cached_traffic import (HITS, INVALIDATIONS, MISSES, NO_LEASE, RENEWALS, UNCHANGED,
                            CachedTraffic, History, Read, Write, read_thrice, violations)
from harness import wait_for
from traffic import STEADY

HOSTS = ["client1", "client2", "client2"]


def has_failed_over(lab, node):
    return not {node, None} & set(lab.owners().values())


def test_the_checker_finds_each_kind_of_violation():
    writer = History([Write("k", 1, 0), Write("k", 2, 1)], 0, [])

    def kinds(*histories):
        return [found[0] for found in violations(histories, 500)]

    assert kinds(writer, History([Read("k", 1, 1.4)], 0, [])) == []
    assert kinds(writer, History([Read("k", 1, 1.6)], 0, [])) == ["stale"]
    assert kinds(writer, History([Read("k", 2, 1.1), Read("k", 1, 1.2)], 0, [])) == ["went back"]
    assert kinds(History([*writer.events, Read("k", 1, 1.1)], 0, [])) == ["own write"]


def test_moves_and_a_client_that_is_cut_off(start_lab, tmp_path):
    lab = start_lab(nodes=2, addresses=8, clients=2, settings={**STEADY, "agent.threads": 2})
    with CachedTraffic(lab, tmp_path, HOSTS) as traffic:
        for address, node in list(lab.owners().items())[:6]:
            lab.nalctl("move", address, "node1" if node == "node2" else "node2")
            traffic.await_calm(0)
        lab.fault("isolate", "client1")
        traffic.await_failures(0)
        traffic.await_calm(1, 2)
        lab.fault("heal", "client1")
        traffic.await_calm()
    assert min(map(traffic.total, [HITS, RENEWALS, INVALIDATIONS, UNCHANGED])) > 0
    assert traffic.total(NO_LEASE) == 0
    assert violations(traffic.histories, traffic.lease_ms / 10), "the caches were never behind"


@pytest.mark.parametrize("standbys", [0, 1])
def test_nodes_that_freeze_are_isolated_and_die(start_lab, tmp_path, standbys):
    lab = start_lab(nodes=3, addresses=12, clients=2,
                    settings={"controller.policy": "off", "controller.standbys": standbys})
    faults = [("freeze", "thaw", "node1"), ("isolate", "heal", "node2"), ("kill", None, "node3")]
    with CachedTraffic(lab, tmp_path, HOSTS) as traffic:
        for fault, remedy, node in faults[2 * standbys:]:
            if standbys:
                wait_for(lambda: lab.status()["without_standby"] == 0, "the standbys")
            lab.fault(fault, node)
            wait_for(lambda: has_failed_over(lab, node), "the failover")
            traffic.await_calm()
            if remedy:
                lab.fault(remedy, node)
                wait_for(lambda: lab.node_states()[node] == "up", "the node to be back")
    assert traffic.total(HITS) > 0


def test_block_sets_that_move_to_memcached_and_back(start_lab, tmp_path):
    lab = start_lab(nodes=2, addresses=4, clients=2, engine="memcached", client_hash="nal",
                    settings={**STEADY, "node1.engine": "builtin"})
    with CachedTraffic(lab, tmp_path, HOSTS) as traffic:
        addresses = lab.aliases("node1")
        for node in "node2", "node1":
            for address in addresses:
                lab.nalctl("move", address, node)
            traffic.await_calm()
    assert traffic.total(HITS) > 0 and traffic.total(NO_LEASE) > 0


def test_one_renewal_for_each_thread_covers_4096_addresses(start_lab):
    lab = start_lab(nodes=2, addresses=4096, settings={**STEADY, "agent.threads": 2})
    figures = lab.call("client1", read_thrice, 4096, 2000)
    assert (figures[MISSES], figures[HITS], figures[RENEWALS]) == (2000, 2 * 2000, 2 * 4)
