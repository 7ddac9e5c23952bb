"""A node fails under load, and its standbys take over.

NAL_LEASE=500ms tries another lease, and -rP shows how long each failover took.
"""

import os

import pytest

from harness import wait_for
from standby_load import KEYS, Writer, await_standbys

REPAIRS = {"kill": "restart", "freeze": "thaw", "isolate": "heal", "quick restart": None}
LEASE = {"controller.lease": os.environ["NAL_LEASE"]} if "NAL_LEASE" in os.environ else {}


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=3, addresses=6, policy="off",
                            settings={"controller.standbys": 1, **LEASE})


def standbys_of_node1(lab):
    def spread():
        found = {each["address"]: each["standby"] for each in await_standbys(lab)["block_sets"]
                 if each["node"] == "node1"}
        return found if sorted(found.values()) == ["node2", "node3"] else None
    return wait_for(spread, "node1 to have two block sets, with standbys on both other nodes", 90)


@pytest.mark.parametrize("fault", REPAIRS)
def test_a_failed_nodes_items_are_still_hits(lab, fault):
    standbys = standbys_of_node1(lab)
    promoted = lab.status()["standbys_promoted"]
    writers = [Writer(lab, address) for address in standbys]
    for writer in writers:
        writer.start()
        writer.await_writes()

    lab.fault(fault if REPAIRS[fault] else "kill", "node1")
    if not REPAIRS[fault]:
        lab.fault("restart", "node1")
    wait_for(lambda: lab.status()["standbys_promoted"] == promoted + 2, "the promotions",
             interval=0.25)
    for writer in writers:
        writer.await_writes()
    if REPAIRS[fault]:
        assert standbys.items() <= lab.owners().items()
        await_standbys(lab)
        lab.fault(REPAIRS[fault], "node1")
    wait_for(lambda: list(lab.owners().values()).count("node1") == 2,
             "node1's block sets to return")

    print(f"{fault}: no write for {max(writer.longest_gap for writer in writers):.2f} s")
    assert [writer.finish() for writer in writers] == [KEYS, KEYS]
    assert [writer.stale for writer in writers] == [[], []]
