"""nalctl keys with both engines, and listings that a move interrupts."""

import socket

import pytest

from harness import wait_for
from harness.filling import fill

FIRST, SECOND = "10.200.0.1", "10.200.0.2"
STEM, COUNT = "k" * 200, 40000


@pytest.fixture(scope="module")
def lab(start_module_lab):
    lab = start_module_lab(nodes=2, addresses=2, policy="off")
    with lab.client(FIRST) as client:
        fill(client, STEM, COUNT, 1)
    return lab


def numbered(stem, count):
    return sorted(f"{stem}{number}" for number in range(count))


def move_away(lab, address):
    other = "node2" if lab.owners()[address] == "node1" else "node1"
    lab.nalctl("move", "--rate=0", address, other)


def test_the_builtin_engine_lists_an_address_or_the_pool(lab):
    with lab.client(SECOND) as client:
        client.set("100%", b"x")
        assert client.command("ms G1sySiBh 1 b", b"x") == "HD"
    odd = ["%1B[2J%20a", "100%25"]
    assert sorted(lab.nalctl("keys", SECOND).stdout.splitlines()) == odd
    assert sorted(lab.nalctl("keys").stdout.splitlines()) == odd + numbered(STEM, COUNT)
    refused = lab.nalctl("keys", "10.200.0.3", check=False)
    assert refused.returncode == 1 and "is not in the pool" in refused.stderr


def test_a_listing_goes_on_through_moves(lab):
    with lab.client(FIRST) as lister, lab.client(FIRST) as other:
        lister.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
        before = int(other.stats()["bytes_written"])
        assert lister.command("lru_crawler mgdump all") == "OK"
        lines = []
        for _ in range(2):
            lines += [lister.line() for _ in range(2000)]
            move_away(lab, FIRST)
        assert int(other.stats()["bytes_written"]) - before < COUNT * len(STEM), "it ended too soon"
        lines += iter(lister.line, "EN")
        assert sorted(line.removeprefix("mg ") for line in lines) == numbered(STEM, COUNT)
        assert lister.command("mn") == "MN"


def test_the_memcached_engine_lists_by_the_clients_hash_and_cannot_protect(start_lab):
    lab = start_lab(nodes=2, addresses=4, policy="off", engine="memcached", client_hash="nal")
    stems = {}
    for tag in range(100):
        stem = f"{{{tag}}}{STEM}"
        stems.setdefault(lab.nalctl("locate", stem).stdout.split()[0].split(":")[0], stem)
        if len(stems) == 4:
            break
    for address, stem in stems.items():
        with lab.client(address) as client:
            fill(client, stem, 1000, 1)
    everything = sorted(key for stem in stems.values() for key in numbered(stem, 1000))
    assert sorted(lab.nalctl("keys", FIRST).stdout.split()) == numbered(stems[FIRST], 1000)
    move_away(lab, FIRST)
    wait_for(lambda: not lab.status()["moves"], "the move to end")
    assert sorted(lab.nalctl("keys").stdout.split()) == everything

    refused = lab.nalctl("protect", "session:", check=False)
    assert refused.returncode == 1 and "has the memcached engine" in refused.stderr
    assert lab.status()["protected"] == []
