"""A client's cache keeps its promises, and its leases, while its host is served by a helper."""

from cached_traffic import HITS, NO_LEASE, CachedTraffic
from harness import wait_for


def test_a_helper_passes_cached_reads_and_renewals_on(start_steering, tmp_path):
    stage = start_steering(nodes=2, addresses=2, clients=2)
    with CachedTraffic(stage.lab, tmp_path, ["client1", "client2"]) as traffic:
        for address in stage.lab.addresses:
            helper, = stage.others(address)
            stage.steer(address, helper, "client1")
            wait_for(lambda: stage.poll(helper, address).get("passed"), "the helper to be asked")
            traffic.await_calm()
            stage.take_back(address)
    assert traffic.total(HITS) > 0 and traffic.total(NO_LEASE) == 0
