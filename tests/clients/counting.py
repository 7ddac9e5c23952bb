"""Clients without CAS or multi-gets. Each is a program that reads a name a line, raises the count
that it keeps in the cache under that name, and prints it."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from real_clients import Adapter

NAMES = [f"name{number}" for number in range(40)]
LAB = {"nodes": 2, "addresses": 4}


def assert_counts_through_moves(lab, command):
    def move_all():
        for address, owner in lab.owners().items():
            lab.nalctl("move", address, "node1" if owner == "node2" else "node2")

    def count(number):
        assert [adapter.ask(name) for name in NAMES] == [str(number)] * len(NAMES)

    adapter = Adapter(lab, "client1", command)
    count(1)
    with ThreadPoolExecutor(1) as thread:
        moves = thread.submit(move_all)
        for number in itertools.count(2):
            over = moves.done()
            count(number)
            if over:
                break
        moves.result()
    adapter.close()
    for address in lab.addresses:
        with lab.client(address) as client:
            assert int(client.stats()["curr_items"]), f"{address} got no key"
