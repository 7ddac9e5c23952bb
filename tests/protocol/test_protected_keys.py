"""--protect on a standalone agent. The store's unit test has the many cases."""

import subprocess

import pytest

from harness.filling import count_present, fill


def test_protected_keys_outlast_a_flood_within_their_share(start_agent):
    agent = start_agent("--memory", 8, "--protected-percent", 25, "--protect", "session:",
                        "--protect", "grün*")
    with agent.client() as client:
        for prefix in "session:", "grün*", "grüner":
            fill(client, prefix, 500)
        fill(client, "flood", 20000)
        assert [count_present(client, prefix, 500)
                for prefix in ("session:", "grün*", "grüner")] == [500, 500, 0]
        stats = client.stats()
        assert 1e6 < int(stats["protected_bytes"]) < int(stats["protected_limit"]) == 2 << 20
        assert stats["protected_evictions"] == "0"

        fill(client, "session:more", 5000)
        fill(client, "flood", 20000)
        stats = client.stats()
        assert 1.9e6 < int(stats["protected_bytes"]) <= 2 << 20
        assert int(stats["protected_evictions"]) > 3000


def test_a_restore_into_less_memory_keeps_the_protected_items(start_agent, tmp_path):
    flags = "--log", "async", "--log-dir", tmp_path / "log", "--protect", "session:"
    agent = start_agent("--memory", 32, *flags)
    with agent.client() as client:
        fill(client, "session:", 1000)
        fill(client, "flood", 20000)
    agent.close()
    with start_agent("--memory", 8, *flags).client() as client:
        assert count_present(client, "session:", 1000) == 1000
        assert 0 < count_present(client, "flood", 20000) < 8000


@pytest.mark.parametrize("words, cause", [
    (["--standalone", "--protect", ""], "--protect: the prefix is empty"),
    (["--standalone", "--protect", "a\x1b[2J"], "a blank or a control character"),
    (["--standalone", *(f"--protect={n}:" for n in range(33))], "at most 32 prefixes"),
    (["--standalone", "--protected-percent", "76"], "--protected-percent: "),
    (["--config", "agent.conf", "--protect", "a"], "in a cluster, use nalctl protect"),
])
def test_a_bad_flag_is_refused_with_its_cause(build, words, cause):
    result = subprocess.run([build.program("nal-agent"), *words], capture_output=True, text=True,
                            timeout=30)
    assert result.returncode == 2 and cause in result.stderr
