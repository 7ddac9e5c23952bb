"""The simulation in this folder, on the product and on copies of it with one line broken."""

import re
import subprocess

import pytest

from harness import PLAIN, SANITIZED


def simulate(build, program, *words):
    return subprocess.run([build.path(f"tests/{program}"), *map(str, words)], text=True,
                          capture_output=True)


@pytest.mark.parametrize("build, first, count", [(PLAIN, 1, 60_000), (SANITIZED, 100_001, 2_000)],
                         ids=["plain", "sanitized"])
def test_every_promise_holds(build, first, count):
    result = simulate(build, "faults", first, count)
    assert result.returncode == 0, result.stdout + result.stderr
    tally = {what: int(number) for number, what in re.findall(r"(\d+) (\w+)", result.stdout)}
    assert tally["schedules"] == count
    assert min(tally["moves"], tally["failovers"], 10 * tally["resolves"]) > count / 2
    assert min(tally["relayed"], tally["suspensions"]) > count / 1000
    assert min(tally["link"], tally["promotions"], tally["revocations"]) > count / 20
    assert tally["restores"] > count / 20
    assert tally["logged"] > count / 100


UNSAFE = "two owners|stale read|stale helper|old epoch"
# Few schedules catch this one. Should a change move them, the search is longer but still ends.
FIRST_SEEDS = {"fenced-log": 41_000}


@pytest.mark.parametrize("fault, promise", [
    ("short-wait", UNSAFE), ("no-quorum", UNSAFE), ("no-mandate", UNSAFE), ("long-grant", "outage"),
    ("blind-vouch", UNSAFE), ("blind-resume", UNSAFE), ("blind-wake", UNSAFE),
    ("old-confirmation", UNSAFE), ("no-relay", "loss"), ("deaf-link", "no recovery"),
    ("fence-last-link", "loss"), ("forgotten-vouch", UNSAFE), ("revoked-promoted", "stale read"),
    ("lone-witness", "stale read"), ("hasty-release", "stale read"),
    ("copy-outlives-move", "stale read"), ("older-controller", "stale read"),
    ("no-controller-witness", "loss"), ("fenced-log", "stale read"), ("lost-tail", "stale read"),
    ("moved-log", "stale read"), ("no-restore-wait", "loss"),
    ("no-helper-wait", "stale helper")])
def test_a_broken_rule_is_caught_and_the_seed_repeats_it(fault, promise):
    result = simulate(PLAIN, f"faults-{fault}", FIRST_SEEDS.get(fault, 1), 100_000)
    found = re.match(rf"seed (\d+), at \d+ ms: ({promise})", result.stdout)
    assert result.returncode == 1 and found, result.stdout
    assert simulate(PLAIN, f"faults-{fault}", found[1]).stdout.endswith(result.stdout)
