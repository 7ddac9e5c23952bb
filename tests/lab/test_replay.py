"""nal-lab replay and demo. The lease is long, so that a busy machine causes no client error."""

import re
import signal
import subprocess

import pytest

from harness import wait_for


def figure(output, pattern):
    found = re.search(pattern, output)
    assert found, f"no {pattern} in:\n{output}"
    return tuple(map(float, found.groups()))


def total(lab, name, addresses=None):
    count = 0
    for address in addresses or lab.addresses:
        with lab.client(address) as client:
            count += int(client.stats()[name])
    return count


@pytest.fixture(scope="module")
def lab(start_module_lab):
    return start_module_lab(nodes=2, addresses=8, policy="off",
                            settings={"controller.lease": "60s"})


@pytest.mark.parametrize("batch", [1, 64])
def test_a_key_misses_once_and_then_hits(lab, tmp_path, batch):
    trace = tmp_path / "keys"
    trace.write_text("".join(f"{batch}:{number // 2}\n" for number in range(1000)))
    subprocess.run(["zstd", "-q", trace], check=True)
    gets = total(lab, "cmd_get")
    output = lab.nal_lab("replay", "--passes", 2, "--batch", batch, f"{trace}.zst").stdout
    assert figure(output, r"(\d+) requests in .* (\d+) hits, (\d+) misses") == (2000, 1500, 500)
    assert total(lab, "cmd_get") - gets == 2000


def test_csv_from_a_pipe_sets_and_deletes(lab):
    rows = "0,a,1,77,1,set,600\n0,b,1,5,1,set,0\n1,a,1,77,1,get,0\n1,b,1,0,1,delete,0\n"
    output = lab.nal_lab("replay", "-", input=rows).stdout
    assert figure(output, r"(\d+) requests in .* (\d+) hit, (\d+) misses") == (4, 1, 0)
    held = {}
    for address in lab.addresses:
        with lab.client(address) as client:
            held.update(client.gets("a", "b"))
    assert {key: len(item.value) for key, item in held.items()} == {"a": 77}


def test_a_refused_request_is_counted_and_named(lab):
    output = lab.nal_lab("replay", "-", input="0,huge,4,3000000,1,set,0\n").stdout
    assert "1 client error." in output and "set: ITEM TOO BIG" in output


def test_a_bad_line_ends_the_replay(lab):
    result = lab.nal_lab("replay", "-", input="one\ntwo\nno good\n", check=False)
    assert result.returncode == 1
    assert "standard input:3: the key has a space" in result.stderr


def test_an_interrupted_replay_reports_and_resumes_balancing(lab, tmp_path):
    (tmp_path / "keys").write_text("key\n")
    command = [lab.program, "replay", "--passes=100000", "--rate=100", "--baseline=600",
               tmp_path / "keys"]
    with subprocess.Popen(command, env=lab.environment, stdout=subprocess.PIPE, text=True) as run:
        try:
            wait_for(lambda: lab.status()["paused"], "the baseline")
        finally:
            run.send_signal(signal.SIGTERM)
        output = run.stdout.read()
    assert re.search(r"\d+ requests? in", output) and "after" not in output
    assert not lab.status()["paused"]


def test_the_demo_shows_moves_then_helpers_and_no_client_error(lab):
    output = lab.nal_lab("demo", "--seconds", 12, "--set", "controller.lease=60s").stdout
    moves, errors = figure(output, r"(\d+) moves?, (\d+) client error")
    before, after = figure(output, r"busiest node over mean +(\S+) +(\S+)")
    assert moves > 0 and "from node1 to" in output
    assert errors == 0
    assert before > 2.5 and after < before
    helpers, worst, last, errors = figure(
        output, r"With (\d+) helpers?, .* from (\S+) times the mean to (\S+)\. Clients had (\d+)")
    assert helpers > 0 and last < worst and errors == 0
