"""The whole at work: a controller, and one key that draws most reads."""

import json
import random
import socket
import time

import pytest

from harness import Client, stopping, wait_for

HOSTS = [f"client{number}" for number in range(1, 9)]
VALUE = bytes(2000)
READS_PER_S = 250
HOT_SHARE = 0.7
KEYS = 20
QUICK = {"controller.poll_interval": "250ms"}


def read(addresses, port, seed, begin):
    """At a fixed rate, so that every host asks as much on a loaded machine. The first address has
    the hot key."""
    clients = [Client(socket.create_connection((address, port), 30)) for address in addresses]
    draw, count = random.Random(seed), 0
    while not stopping():
        time.sleep(max(0, begin + count / READS_PER_S - time.monotonic()))
        if draw.random() < HOT_SHARE:
            assert clients[0].get("hot") == VALUE
        else:
            assert draw.choice(clients).get(f"key{draw.randrange(KEYS)}") == VALUE
        count += 1
    return count


def bytes_sent(lab, node):
    link, = json.loads(lab.run(node, "ip", "-json", "-stats", "link", "show", "eth0").stdout)
    return link["stats64"]["tx"]["bytes"]


def busiest_over_mean(lab, nodes):
    before = [bytes_sent(lab, node) for node in nodes]
    time.sleep(1)  # This is the measurement's window.
    sent = [bytes_sent(lab, node) - earlier for node, earlier in zip(nodes, before)]
    return max(sent) * len(sent) / sum(sent)


@pytest.mark.parametrize("network, settings", [("segment", {}), ("cloud", QUICK)])
def test_the_nodes_send_alike_and_no_request_fails(start_lab, network, settings):
    lab = start_lab(nodes=4, clients=len(HOSTS), addresses=16, network=network, settings=settings)
    nodes = list(lab.node_states())
    for address in lab.addresses:
        with lab.client(address) as client:
            for key in ["hot"] + [f"key{number}" for number in range(KEYS)]:
                client.set(key, VALUE)
    begin = time.monotonic() + 1
    readers = [lab.start(host, read, lab.addresses, lab.port, host, begin) for host in HOSTS]

    def is_even():
        ratio = busiest_over_mean(lab, nodes)
        print(f"{time.monotonic() - begin:.1f} s: the busiest node sent {ratio:.2f} times the mean")
        return lab.status()["helpers"] and ratio <= 1.2

    wait_for(is_even, "the load to be even", timeout=60)
    assert {each["address"] for each in lab.status()["helpers"]} == {lab.addresses[0]}
    assert all(reader.stop() for reader in readers)


def test_a_helper_that_is_also_the_standby_takes_the_block_set_over(start_lab):
    """With three nodes that all serve the address, one of the helpers has its copy."""
    lab = start_lab(nodes=3, clients=6, addresses=3,
                    settings={"controller.standbys": 1, **QUICK})
    address = lab.addresses[0]
    with lab.client(address) as client:
        for key in ["hot"] + [f"key{number}" for number in range(KEYS)]:
            client.set(key, VALUE)
    readers = [lab.start(host, read, [address], lab.port, host, time.monotonic())
               for host in HOSTS[:6]]
    wait_for(lambda: len(lab.status()["helpers"]) == 2, "two helpers", timeout=60)
    wait_for(lambda: lab.status()["standbys_ready"] == 3, "the standbys")
    assert all(reader.stop() for reader in readers)
    lab.fault("kill", lab.owners()[address])

    def has_the_item(host):
        with lab.client(address, host, timeout=1) as client:
            return client.get("hot") == VALUE

    for host in HOSTS[:6]:
        wait_for(lambda: has_the_item(host), f"{host} to be served from the copy")
