"""Agents with several threads: they spread their block sets, and ThreadSanitizer finds no race."""

import json
import re
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import wait_for
from harness.thread_sanitizer import FIXED_LAYOUT, THREAD_SANITIZED, thread_sanitized_lab

BURST = b"mg absent q\r\n" * 5000 + b"mn\r\n"


def test_busy_block_sets_are_parted_under_their_clients(start_lab):
    lab = start_lab(nodes=2, addresses=8, policy="off", settings={"node1.threads": 2})
    addresses = [address for address, node in lab.owners().items() if node == "node1"]
    clients = {address: lab.client(address) for address in addresses}
    for address, client in clients.items():
        client.set("home", address.encode())
    # Two on each thread, so the hot one starts with a neighbour that would be better off elsewhere.
    hot, *warm = addresses

    def load_and_look():
        for address in ([hot] * 5 + warm) * 5:
            clients[address].send(BURST)
            assert clients[address].line() == "MN"
        return re.search(r"shifted ([\d.]+):", lab.log("node1"))

    shifted = wait_for(load_and_look, "a block set to change threads")[1]

    assert shifted in warm
    assert clients[shifted].get("home") == shifted.encode()
    lab.nalctl("move", shifted, "node2")
    for address, client in clients.items():
        assert client.get("home") == address.encode()


@pytest.mark.parametrize("name", ["shift_test", "worker_test", "helper_differential_test",
                                  "hold_test", "standby_link_test"])
def test_the_workers_unit_tests_have_no_race(name):
    program = THREAD_SANITIZED.path(f"tests/{name}")
    assert subprocess.run([*FIXED_LAYOUT, program], stdin=subprocess.DEVNULL).returncode == 0


def test_polls_hot_keys_shifts_and_moves_under_traffic_have_no_race(start_lab, tmp_path):
    lab = start_lab(program=thread_sanitized_lab(tmp_path), nodes=2, addresses=8, policy="off",
                    settings={"node1.threads": 2, "node2.threads": 3, "node1.memory": "8M",
                              "node2.memory": "8M", "controller.poll_interval": "100ms",
                              "controller.lease": "30s", "controller.node_timeout": "20s"})
    hot, *warm = [address for address, node in lab.owners().items() if node == "node1"]
    shifted, done = threading.Event(), threading.Event()

    def traffic(address, bursts):
        """Counts, evicts, defers work and comes and goes, all on one block set."""
        client, rounds = lab.client(address), 0
        while not done.is_set():
            rounds, began = rounds + 1, time.monotonic()
            client.set("log", bytes(200000))
            client.send(b"append log 0 0 1 noreply\r\nx\r\n" * 5 + BURST * bursts)
            assert [client.line() for _ in range(bursts)] == ["MN"] * bursts
            with lab.client(address) as visitor:
                visitor.set(f"filler{rounds}", bytes(100000))
            # A shift ends when both workers are between turns, which is rare if neither rests.
            if address != hot:
                shifted.wait(2 * (time.monotonic() - began))
        return rounds

    def hot_keys():
        return "absent" in lab.nalctl("hotkeys").stdout

    with ThreadPoolExecutor(4) as pool:
        loads = [pool.submit(traffic, each, 5 if each == hot else 1) for each in (hot, *warm)]
        try:
            wait_for(lambda: hot_keys() and "shifted" in lab.log("node1"), "a shift", timeout=120)
            shifted.set()
            for target in "node2", "node1":
                for address in hot, warm[0]:
                    result = lab.nalctl("move", "--force", "--json", address, target)
                    moved = json.loads(result.stdout)
                    assert moved["connections"] >= 1
                    wait_for(hot_keys, "the hot key to be listed")
        finally:
            done.set()
        assert all(load.result() for load in loads)

    for node in "node1", "node2":
        assert "libtsan" in Path(f"/proc/{lab.host(node)['pid']}/maps").read_text()
        assert "ThreadSanitizer" not in lab.log(node)
