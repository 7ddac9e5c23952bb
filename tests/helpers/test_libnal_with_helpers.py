"""libnal asks a helped block set at its own address, so that its host's steering holds."""

from harness import wait_for
from real_clients import Commands
from traffic import Traffic

HOSTS = "client1", "client2"


def test_a_steered_host_uses_its_helper_for_that_address(start_steering, tmp_path):
    """Each address is helped in turn, so entries are too, and so are the shared counters."""
    stage = start_steering(nodes=2, addresses=4, clients=2)
    lab = stage.lab
    traffic = Traffic(lab, Commands(lab, tmp_path), [(host, "libnal") for host in HOSTS], keys=40)
    with traffic.running():
        for address in lab.addresses:
            helper, = stage.others(address)
            stage.steer(address, helper, "client1")
            wait_for(lambda: stage.poll(helper, address).get("passed"), "the helper to be asked")
            traffic.await_steps(20)
            stage.take_back(address)
    assert not traffic.faults(), traffic.report()
