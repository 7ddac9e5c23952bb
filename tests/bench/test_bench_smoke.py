"""A tiny run keeps the benchmark working. It judges no speed."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def bench(*words):
    return subprocess.run([sys.executable, "-B", "-m", "bench", *map(str, words)], cwd=ROOT,
                          env={**os.environ, "PYTHONPATH": "netns-lab"}, capture_output=True,
                          text=True)


def tables(*parts, more=()):
    result = bench("--rounds", 1, "--seconds", 0.01, "--scale", 0.005, "--rate", 2000,
                   *(f"--only={part}" for part in parts), *more)
    assert result.returncode == 0, result.stderr
    return [[line.strip("| ").split(" | ") for line in section.splitlines()[4:]
             if line.startswith("|")]
            for section in result.stdout.split("\n## ")[1:]]


def test_every_contender_is_measured():
    cost, latency, growth, memcaslap = tables("cost", "latency", "growth", "memcaslap")
    assert [row[1] for row in cost if row[0] == "pipelined"] == [
        "nal-agent", "memcached", "twemproxy", "do-nothing"]
    assert {row[5] for row in cost} <= {"100", "0.00"}
    assert (len(cost), len(latency), len(growth), len(memcaslap)) == (18, 6, 6, 2)


def test_misses_are_the_first_request_for_each_key_while_all_fit(tmp_path):
    trace = tmp_path / "keys.txt"
    trace.write_text("".join(f"key{n % 25}\n" for n in range(100)))
    misses, held, shifts = tables("misses", "memory", more=["--trace", trace])
    assert {(row[3], row[5]) for row in misses} == {("25.00", "25.00")}
    assert (len(held), len(shifts)) == (4, 6)


def test_sets_after_a_flush_are_measured():
    (row,), = tables("refill")
    assert len(row) == 4 and float(row[3].split()[0].replace(",", "")) > 0


def test_moves_are_measured():
    cuts, crowds, copies = tables("cut", "crowd", "copy")
    assert [row[0] for row in cuts] == ["10", "10", "1,000", "1,000", "10, pipelined"]
    assert [row[0] for row in crowds] == ["149"]
    assert len(copies) == 1


def test_the_cases_in_a_lab_run():
    many, crowd, move = tables("block-sets", "move")
    assert (len(many), len(crowd)) == (2, 4)
    assert [row[0] for row in move] == ["alone"] * 2 + ["while a slow move copies"] + [
        "while a move copies"] * 2


def test_the_memcached_engine_is_measured():
    overhead, pauses = tables("engine", "engine-move")
    assert len(overhead) == 3
    assert [row[0] for row in pauses] == ["5", "50", "500"]


def test_routes_and_the_tunnel_stand_beside_a_direct_connection_and_a_proxy():
    rows, = tables("reaches")
    assert [row[2] for row in rows] == [
        way for reach in ("routes", "tunnel") for proxy in (["twemproxy"], [], ["twemproxy"])
        for way in ("direct", reach, *proxy)]
    assert all(float(row[4].split()[0].replace(",", "")) > 0 for row in rows if row[2] != "direct")


def test_tiers_are_compared_through_real_libraries():
    calls, links = tables("tier", "tier-links")
    for tiers in [row[2:5] for row in calls if row[:2] == ["100", "even"]], links:
        assert [row[:3] for row in tiers if row[0] != "memcached's proxy"] == [
            ["memcached", "libmemcached", "4"], ["twemproxy", "libmemcached", "1"],
            ["NAL", "libmemcached", "4"], ["NAL", "libmemcached", "64"], ["NAL", "libnal", "64"],
            ["NAL", "libnal", "128"]]
    assert len(calls) == 6 * len(links)
    # Four links of 100 Mbit/s carry 12,500 values a second, and in so short a run their bursts.
    assert all(0 < float(row[3].replace(",", "")) < 20_000 for row in links)


def test_the_log_is_measured():
    cost, restores = tables("log", "restore")
    assert [row[1] for row in cost] == 4 * ["off", "async", "sync"]
    assert [row[0] for row in restores] == ["100", "1,000"]


def test_standbys_are_measured():
    rows, = tables("standbys")
    assert len(rows) == 6 and all(float(row[3].split()[0]) > 0 for row in rows)


def test_helpers_are_measured():
    links, spread, times, cpu = tables("helper-links", "helper-spread", "helper-cost")
    assert [row[0] for row in links] == ["off", "on"] and links[0][1] == "0"
    assert (len(spread), len(times), len(cpu)) == (10, 5, 4)
    assert all(float(row[3].split()[0]) > 0 for row in cpu)


def test_updates_of_helpers_copies_are_measured():
    rows, = tables("helper-updates")
    assert [row[1] for row in rows] == 3 * ["idle"] + 3 * ["busy"]
    assert {len(row) for row in rows} == {11}


def test_the_controller_is_measured():
    (row,), = tables("controller")
    assert len(row) == 4 and 0 < float(row[1].split()[0]) <= float(row[2].split()[0])


def test_a_missing_memcached_is_named():
    result = bench("--memcached", "/nonexistent/memcached")
    assert result.returncode == 1
    assert result.stderr == "bench: /nonexistent/memcached is not installed, or is no program\n"
