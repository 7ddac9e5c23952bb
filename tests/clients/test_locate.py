"""`nalctl locate`. test_large_pool.py checks that libnal's items are where it says."""

import pylibmc
import pytest

import manual
from traffic import STEADY


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=2, settings=STEADY)


def test_the_manuals_example_holds_and_follows_a_move(lab):
    command, *output = manual.snippet("libnal.md", "Keeping keys together").splitlines(True)
    for address in ("10.200.0.40", "10.200.0.43"):
        if lab.owners()[address] != "node1":
            lab.nalctl("move", address, "node1")
    assert lab.run("client1", "sh", "-c", command.removeprefix("$ ")).stdout == "".join(output)

    lab.nalctl("move", "10.200.0.40", "node2")
    assert lab.nalctl("locate", "user:42").stdout == "10.200.0.40:11211 node2 user:42\n"


@pytest.mark.parametrize("key", ["", "two words", "line\nbreak", "k" * 251])
def test_a_bad_key_is_refused_before_any_output(lab, key):
    result = lab.nalctl("locate", "foo", key, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert "key 2 is not valid: a key is 1 to 250 bytes" in result.stderr


def store_with_pylibmc(addresses, behaviors, keys):
    assert not pylibmc.Client(addresses, behaviors=behaviors).set_multi(dict.fromkeys(keys, b"v"))


@pytest.mark.parametrize("words, behaviors", [
    ("--client-hash ketama", {"ketama": True}),
    ("--client-hash modula --key-hash crc", {"hash": "crc"}),
])
def test_a_clients_keys_are_where_its_hash_says(lab, words, behaviors):
    keys = [f"{words.split()[1]}:{number}" for number in range(20)]
    lab.call("client1", store_with_pylibmc, lab.addresses, behaviors, keys)
    result = lab.nalctl("locate", *words.split(), "--pool", "10.200.0.0/16", *keys)
    assert result.stderr == "" and result.stdout.split()[2::3] == keys
    for at, key in zip(result.stdout.split()[::3], keys):
        with lab.client(at.split(":")[0]) as client:
            assert client.get(key) == b"v"


def test_the_assumed_hash_is_named(lab):
    assert "libnal's mapping" in lab.nalctl("locate", "foo").stderr


def test_without_a_controller_the_error_has_the_address(lab):
    lab.fault("kill", "controller1")
    result = lab.nalctl("locate", "--wait", "0s", "foo", check=False)
    lab.fault("restart", "controller1")
    assert result.returncode == 1
    assert "foo is at 10.200.0.43:11211, but its node is not known: " in result.stderr
