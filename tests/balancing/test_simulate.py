"""`nal-lab simulate`, and the targets for balance that a simulated clock can show."""

import itertools
import json
import random
import subprocess

import pytest

from harness import PLAIN

NO_HELPERS = ("--set", "controller.helpers=off")


def run(build, *words, **options):
    return subprocess.run([build.program("nal-lab"), "simulate", *map(str, words)],
                          capture_output=True, text=True, **options)


def simulate(*words, build=PLAIN, **options):
    result = run(build, "--json", *words, **options)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    return {**report, **report["placements"]}


def write_bursty_trace(path, seed):
    """Zipf, where a key is often asked for again soon, as in real traces."""
    chance = random.Random(seed)
    weights = list(itertools.accumulate(rank ** -0.85 for rank in range(1, 10001)))
    keys = chance.choices(range(10000), cum_weights=weights, k=80000)
    for at in range(50, len(keys)):
        if chance.random() < 0.5:
            keys[at] = keys[at - chance.randrange(1, 50)]
    path.write_text("".join(f"{seed}:{key}\n" for key in keys))
    return path


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_trace_settles_when_looped_and_is_no_worse_than_static_in_one_pass(tmp_path, seed):
    trace = write_bursty_trace(tmp_path / "trace", seed)
    looped = simulate(trace, "--loop", "--rate", 20000, "--seconds", 45)
    assert (looped["requests"] - 30 * 20000) % 80000 == 0
    assert looped["static"]["settled"]["busiest"] > 1.1
    assert looped["balanced"]["settled"]["busiest"] <= 1.05
    assert looped["balanced"]["settled"]["moves"] == 0
    for intervals in (10, 100, 1000):
        once = simulate(trace, "--intervals", intervals)
        assert len(once["balanced"]["intervals"]) == intervals
        assert once["balanced"]["overall"]["busiest"] <= once["static"]["overall"]["busiest"]


@pytest.mark.parametrize("load", [
    "--shape cluster4", "--shape cluster12", "--shape cluster14", "--shape cluster18",
    "--shape cluster19 --capacity 1,2,3", "--shape cluster52", "--related 10",
    "--alpha 0.9 --memory 1"])
def test_steady_loads_settle_at_the_lower_bound(load):
    report = simulate(*load.split(), *NO_HELPERS, "--rate", 20000, "--seconds", 50)
    settled = report["balanced"]["settled"]
    assert settled["busiest"] <= 1.03 * report["lower_bound"]["settled"]["busiest"]
    assert settled["moves"] == 0


@pytest.mark.parametrize("seed, load, limit", [
    (5, "--shape cluster4", 1.15), (6, "--shape cluster52", 1.15),
    (7, "--shape cluster18", 1.33), (8, "--related 100", 1.15),
    (9, "--crowd 0.2 --crowd-at 5", 1.15), (10, "--shape cluster14", 1.3),
    (11, "--alpha 0.9 --addresses 16", 1.05)])
def test_helpers_even_out_what_moves_cannot_and_come_to_rest(seed, load, limit):
    report = simulate(*load.split(), "--seed", seed, "--rate", 20000, "--seconds", 55,
                      "--settle", 40)
    settled = report["balanced"]["settled"]
    # The helpers' own work lifts cluster18's mean to 1.24 at least (docs/balancing.md).
    assert settled["busiest"] <= limit
    assert settled["helpers"] > 0 and settled["passed"] > 0
    assert (settled["moves"], settled["steers"]) == (0, 0)


def test_a_large_value_is_spread_and_its_helpers_end_after_it(build):
    report = simulate("--crowd", 0.02, "--crowd-value-size", 100000, "--crowd-at", 5,
                      "--crowd-for", 15, "--nodes", 4, "--hosts", 8, "--rate", 3000,
                      "--seconds", 45, build=build)
    helpers = [each["helpers"] for each in report["balanced"]["intervals"]]
    assert (helpers[4], helpers[10], helpers[-1]) == (0, 3, 0)


@pytest.mark.parametrize("shape, cost", [
    ("cluster14", "pass_cost"), ("cluster14", "pass_helper_cost"),
    ("cluster18", "update_cost"), ("cluster18", "update_helper_cost")])
def test_the_helpers_work_counts_against_the_clients_own(shape, cost):
    words = ["--shape", shape, "--rate", 10000, "--seconds", 30, "--settle", 20]
    cheap, dear = (simulate(*words, "--set", f"balanced.{cost}={value}") for value in (0, 0.6))
    busiest = dear["balanced"]["settled"]["busiest"]
    assert cheap["balanced"]["settled"]["busiest"] + 0.04 < busiest
    assert busiest < 0.7 * dear["lower_bound"]["settled"]["busiest"]


def test_a_flash_crowd_is_answered_and_reported():
    report = simulate("--crowd", 0.2, "--crowd-at", 20.5, "--rate", 20000, "--seconds", 30,
                      *NO_HELPERS)
    over_bound = [ours["busiest"] / bound["busiest"] for ours, bound in
                  zip(report["balanced"]["intervals"], report["lower_bound"]["intervals"])]
    assert over_bound[21] > 1.25
    assert max(over_bound[23:]) < 1.03
    assert len(report["hot_block_sets"]) == 1


def test_a_drifting_hot_set_is_followed():
    report = simulate("--alpha", 0.9, "--drift", 30, "--rate", 10000, "--seconds", 90)
    assert report["balanced"]["overall"]["busiest"] < report["static"]["overall"]["busiest"] - 0.1


def test_both_policies_relieve_a_small_node(build):
    report = simulate("--nodes", 3, "--memory", "256K,2,2", "--alpha", 0, "--keys", 15000,
                      "--rate", 5000, "--seconds", 60, "--settle", 45, build=build)
    assert report["static"]["settled"]["hit_ratio"] < 0.8
    assert report["paper"]["settled"]["hit_ratio"] > 0.9
    assert report["balanced"]["settled"]["hit_ratio"] > 0.9
    assert report["balanced"]["settled"]["moves"] == 0


def test_only_the_papers_policy_chases_a_scan():
    report = simulate("--scan", 0.04, "--keys", 5000, "--alpha", 0, "--memory", 1, "--rate", 20000,
                      "--seconds", 50)
    assert report["paper"]["settled"]["moves"] > 0
    assert report["balanced"]["settled"]["moves"] == 0


def test_options_take_effect():
    short = ["--alpha", 0, "--rate", 10000, "--seconds", 10, "--settle", 0]
    few, many = (simulate(*short, "--virtual-nodes", count) for count in (2, 2000))
    assert few["ketama"]["settled"]["busiest"] > 1.3 > 1.1 > many["ketama"]["settled"]["busiest"]
    skewed = ["--alpha", 0.9, "--rate", 10000, "--seconds", 10]
    assert simulate(*skewed) == simulate(*skewed)
    timed = simulate(*skewed, "--time")["balanced"]
    assert timed["bytes_moved"] > 0 and timed["slowest_plan_ms"] > 0
    assert simulate(*skewed, "--set", "balanced.tolerance=5")["balanced"]["bytes_moved"] == 0


def test_the_table_and_the_log(build):
    result = run(build, "--alpha", 1.3, "--rate", 5000, "--seconds", 5, "--log", "--hosts", 1)
    rows = [line.split()[0] for line in result.stdout.splitlines() if line]
    assert rows[3:8] == ["ketama", "static", "paper", "balanced", "lower"]
    assert result.stdout.startswith("generated from cluster19: 25000 requests")
    assert "too hot for any node" in result.stdout
    assert "expected after this move" in result.stderr


def test_operations_from_a_pipe(build):
    rows = "".join(f"0,k,1,10,1,{operation},0\n" for operation in
                   ("get", "get", "delete", "get", "set", "get"))
    report = simulate("-", input=rows, build=build)
    assert (report["requests"], report["keys"]) == (6, 1)
    assert report["static"]["overall"]["hit_ratio"] == 0.5
    assert report["static"]["settled"] is None


@pytest.mark.parametrize("words, complaint", [
    ("-", "standard input:2: the key has a space"),
    ("- --loop", "a pipe can be read only once"),
    ("--loop", "need a trace"),
    ("--rate 5 --intervals 5", "give one"),
    ("--nodes 2 --capacity 1,2,3", "--capacity: 3 values for 2 nodes"),
    ("--memory 1,,2", "--memory"),
    ("--addresses 4", "at least --nodes"),
    ("--shape round", "cluster52"),
    ("--crowd 0.6 --scan 0.6", "more than 1"),
    ("--set balanced.speed=1", 'no key "speed"'),
    ("--set paper.divisor=0", "--set paper.divisor=0"),
])
def test_bad_input_is_named(build, words, complaint):
    result = run(build, *words.split(), input="good\nbad key\n")
    assert result.returncode == 1 and not result.stdout
    assert complaint in result.stderr
