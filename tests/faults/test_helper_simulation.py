"""The simulation in helpers/, on the product's rules and on copies with one line broken."""

import re

import pytest

from faults.test_fault_simulation import simulate
from harness import PLAIN, SANITIZED


@pytest.mark.parametrize("build, first, count", [(PLAIN, 1, 10_000), (SANITIZED, 10_001, 500)],
                         ids=["plain", "sanitized"])
def test_each_key_is_linearizable_and_no_write_waits_long(build, first, count):
    result = simulate(build, "faults-helpers", first, count)
    assert result.returncode == 0, result.stdout + result.stderr
    tally = {what: int(number) for number, what in re.findall(r"(\d+) (\w+)", result.stdout)}
    assert len(tally) == 8 and min(tally.values()) > count / 4, tally


@pytest.mark.parametrize("fault", ["deaf-helper", "early-value", "old-ticket", "same-ticket",
                                   "old-copy", "past-permit", "no-margin", "paused-helper",
                                   "endless-wait", "declined-value", "early-answer"])
def test_a_broken_rule_is_caught_and_the_seed_repeats_it(fault):
    promise = "slow write" if fault == "endless-wait" else "stale read"
    result = simulate(PLAIN, f"faults-{fault}", 1, 10_000)
    found = re.match(rf"seed (\d+), at \d+ ms: {promise}", result.stdout)
    assert result.returncode == 1 and found, result.stdout
    assert simulate(PLAIN, f"faults-{fault}", found[1]).stdout.endswith(result.stdout)
