"""The benchmark's statistics, against the published ranks of the sign test."""

import subprocess
import sys

from harness import ROOT


def test_the_interval_of_a_median():
    # The name `bench` is this folder's here, so the benchmark's package needs a process of its own.
    script = """from bench.report import median_interval
for count in 5, 6, 20, 100:
    print(median_interval([1000 + rank for rank in range(count, 0, -1)]))"""
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=ROOT / "netns-lab",
                                      text=True)
    assert printed.splitlines() == ["", "1,001–1,006", "1,006–1,015", "1,040–1,061"]
