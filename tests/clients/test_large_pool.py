"""8 nodes with a large pool. `make bench-large-pool` runs it at full size, with the default lease.

The client uses about 300 addresses, which is more than libnal would keep connections to.
"""

import os
import re
import statistics
import time
from collections import Counter
from pathlib import Path

import pytest

from real_clients import Commands
from traffic import STEADY, Traffic

FULL_SIZE = "NAL_FULL_SIZE" in os.environ
NODES, ADDRESSES = 8, 32768 if FULL_SIZE else 4096
SETTINGS = {"controller.policy": "off"} if FULL_SIZE else STEADY
CLIENT = ("client1", "libnal")


@pytest.fixture(scope="module")
def lab(start_module_lab):
    start = time.monotonic()
    lab = start_module_lab(nodes=NODES, addresses=ADDRESSES, settings=SETTINGS)
    print(f"\n{NODES} nodes with {ADDRESSES} addresses came up in {time.monotonic() - start:.1f} s")
    return lab


def agent_bytes(lab):
    """The mean of the agents' resident memory that no file backs."""
    def resident(node):
        status = Path(f"/proc/{lab.host(node)['pid']}/status").read_text()
        return 1024 * sum(map(int, re.findall(r"^Rss(?:Anon|Shmem):\s+(\d+) kB", status, re.M)))

    return statistics.mean(map(resident, lab.node_states()))


def test_each_node_has_its_share_of_the_aliases(lab):
    owners = lab.owners()
    assert list(Counter(owners.values()).values()) == [ADDRESSES // NODES] * NODES
    assert {address: node for node in lab.node_states() for address in lab.aliases(node)} == owners


def test_an_empty_block_set_takes_at_most_16_kb(lab, start_lab):
    baseline = agent_bytes(start_lab(nodes=2, addresses=2, settings=STEADY))
    each = (agent_bytes(lab) - baseline) / (ADDRESSES // NODES - 1)
    print(f"\nan agent takes {baseline:.0f} bytes, and {each:.0f} more for each empty block set")
    assert 0 < each <= 16000


def test_libnal_is_served_through_moves(lab, tmp_path):
    traffic = Traffic(lab, Commands(lab, tmp_path), [CLIENT], keys=150)
    keys = traffic.checkers[CLIENT].cold[:8]
    with traffic.running():
        located = [line.split() for line in lab.nalctl("locate", *keys).stdout.splitlines()]
        addresses = [endpoint.split(":")[0] for endpoint, _, _ in located]
        traffic.move(2 * len(addresses), addresses, steps_between=10)
    print(f"\n{traffic.report()}")
    assert not traffic.faults(), traffic.report()

    for key, address in zip(keys, addresses, strict=True):
        with lab.client(address) as client:
            assert client.get(key).decode() == traffic.checkers[CLIENT].values[key]
