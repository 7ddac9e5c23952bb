"""The simulation in this folder, on the product's rules and on copies with one line broken."""

import re

import pytest

from faults.test_fault_simulation import simulate
from harness import PLAIN, SANITIZED


@pytest.mark.parametrize("build, first, count", [(PLAIN, 1, 2_000), (SANITIZED, 2_001, 100)],
                         ids=["plain", "sanitized"])
def test_no_read_is_older_than_a_lease_or_goes_back(build, first, count):
    result = simulate(build, "faults-client-cache", first, count)
    assert result.returncode == 0, result.stdout + result.stderr
    tally = {what: int(number) for number, what in re.findall(r"(\d+) (\w+)", result.stdout)}
    assert len(tally) == 6 and min(tally.values()) > count, tally


@pytest.mark.parametrize("fault", ["long-lease", "no-term", "any-session", "gap", "skipped-notice",
                                   "outlives-move", "overrun", "late-flush"])
def test_a_broken_rule_is_caught(fault):
    promise = "expired read" if fault in ("no-term", "late-flush") else "stale read"
    result = simulate(PLAIN, f"faults-cache-{fault}", 1, 2_000)
    assert result.returncode == 1 and promise in result.stdout, result.stdout
