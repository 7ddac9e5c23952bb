"""nalctl protect, through a move, a failover and restarts, and what is said beyond the share."""

from pathlib import Path

import pytest
from asking import ask, series
from doctoring import findings

from harness import PLAIN, wait_for
from harness.filling import count_present, fill

ADDRESS = "10.200.0.1"
# It would be markup, a format or a pattern to a program that did not keep it as text.
PREFIX = '<b>%s"é*'
COUNT = 1000
SETTINGS = {"agent.memory": "8M", "agent.protected_percent": 25, "controller.lease": "2s"}


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=3, addresses=3, policy="off", settings=SETTINGS)


def settled(lab):
    def check():
        status = lab.status()
        assert status["controller"]["state"] == "leading" and not status["moves"]
        assert {each["state"] for each in status["nodes"]} == {"up"}
        assert {each["state"] for each in status["block_sets"]} == {"serving"}
        return status

    return wait_for(check, "the cluster to settle", timeout=60)


def store(lab):
    with lab.client(ADDRESS) as client:
        fill(client, PREFIX, COUNT)


def survivors_of_a_flood(lab):
    with lab.client(ADDRESS) as client:
        fill(client, "flood", 20000)
        return count_present(client, PREFIX, COUNT)


def another_node(lab):
    return next(name for name in lab.node_states() if name != lab.owners()[ADDRESS])


def test_protection_covers_stored_items_and_holds_through_a_move(lab):
    store(lab)
    assert PREFIX in lab.nalctl("protect", PREFIX).stdout
    assert survivors_of_a_flood(lab) == COUNT
    lab.nalctl("move", "--force", ADDRESS, another_node(lab))
    assert survivors_of_a_flood(lab) == COUNT
    wait_for(lambda: f"of 6.0M, under {PREFIX}\n" in lab.nalctl("status").stdout, "every poll")
    owner = lab.owners()[ADDRESS]
    for host, name in ((owner, "nal_agent_protected_bytes"),
                       ("controller1", f'nal_node_protected_bytes{{node="{owner}"}}')):
        port = 11380 if host == "controller1" else 11381
        wait_for(lambda: series(ask(lab.connect("127.0.0.1", host, port=port), "/metrics"))[name]
                 > COUNT * 1000, name)


def test_it_holds_through_restarts_and_a_lost_state(lab):
    lab.nalctl("protect", PREFIX)
    lab.fault("kill", "controller1")
    (lab.folder / "controller1.state").unlink()
    lab.fault("restart", "controller1")
    assert settled(lab)["protected"] == [PREFIX]

    hosts = ["controller1", *lab.node_states()]
    for host in hosts:
        lab.fault("kill", host)
    for host in hosts:
        lab.fault("restart", host)
    assert {node["protection"] for node in settled(lab)["nodes"]} == {"on"}
    store(lab)
    assert survivors_of_a_flood(lab) == COUNT


def test_beyond_the_share_status_and_doctor_say_so_and_unprotect_ends_it(lab):
    lab.nalctl("protect", PREFIX)
    with lab.client(ADDRESS) as client:
        fill(client, PREFIX + "more", 5000)
        fill(client, "flood", 20000)
        assert 1500 < count_present(client, PREFIX + "more", 5000) < 2100
    warning = f"the protected items of {lab.owners()[ADDRESS]} have outgrown their share of 2.0M"
    wait_for(lambda: warning in lab.nalctl("status").stdout, "the warning")
    found, = (each for each in findings(lab, "switch", program=PLAIN.program("nalctl"))
              if each["check"] == "protection")
    assert found["verdict"] == "warning" and found["command"]

    lab.nalctl("unprotect", PREFIX)
    assert lab.status()["protected"] == [] and "protected" not in lab.nalctl("status").stdout
    with lab.client(ADDRESS) as client:
        assert client.command("flush_all") == "OK"
    store(lab)
    assert survivors_of_a_flood(lab) == 0


@pytest.mark.parametrize("verb, prefix, cause", [
    ("protect", "", "the prefix is empty"),
    ("protect", "a\nb", "a blank or a control character"),
    ("protect", "k" * 251, "no key has more than 250"),
    ("unprotect", "unknown", "none of the protected prefixes"),
], ids=["empty", "control", "long", "unknown"])
def test_a_bad_prefix_is_refused(lab, verb, prefix, cause):
    result = lab.nalctl(verb, prefix, check=False)
    assert result.returncode == 1 and cause in result.stderr


def test_a_standby_copy_keeps_protected_items_through_a_failover(start_lab):
    lab = start_lab(nodes=3, addresses=3, policy="off",
                    settings={**SETTINGS, "controller.standbys": 1})
    lab.nalctl("protect", PREFIX)
    wait_for(lambda: lab.status()["standbys_ready"] == 3, "the standbys")
    store(lab)
    for address in lab.addresses:
        with lab.client(address) as client:
            fill(client, "flood", 10000)
    wait_for(lambda: lab.status()["standbys_ready"] == 3, "the standbys")
    owner = lab.owners()[ADDRESS]
    lab.fault("kill", owner)
    wait_for(lambda: lab.owners()[ADDRESS] not in (owner, None), "the failover", timeout=60)
    assert survivors_of_a_flood(lab) == COUNT


def test_a_restore_into_less_memory_keeps_protected_items(start_lab):
    lab = start_lab(nodes=1, addresses=1, settings={**SETTINGS, "agent.memory": "32M",
                                                    "agent.log": "async"})
    lab.nalctl("protect", PREFIX)
    store(lab)
    assert survivors_of_a_flood(lab) == COUNT
    for host in "controller1", "node1":
        lab.fault("kill", host)
    config = Path(lab.host("node1")["config"])
    config.write_text(config.read_text().replace("32M", "8M"))
    for host in "node1", "controller1":
        lab.fault("restart", host)
    assert settled(lab)["nodes"][0]["memory"] == 8 << 20
    with lab.client(ADDRESS) as client:
        assert count_present(client, PREFIX, COUNT) == COUNT
        assert 0 < count_present(client, "flood", 20000) < 8000
