"""`nalctl servers`, which needs no cluster. test_real_clients.py runs what it prints."""

import json
import re

import pytest

from harness import ROOT
from real_clients import KINDS, nalctl_servers

FORMATS = ["lines", "comma", "json", *KINDS, "django", "php-session", "memjs"]


def test_the_general_formats_list_the_pool_in_order(tmp_path):
    def servers(*words):
        return nalctl_servers(tmp_path, 300, *words, prefix="172.16.8.0/22", port=11300).stdout

    pool = [f"172.16.{8 + n // 256}.{n % 256}:11300" for n in range(1, 301)]
    assert servers() == "\n".join(pool) + "\n"
    assert servers("--format", "comma") == ",".join(pool) + "\n"
    assert json.loads(servers("--format", "json")) == pool


@pytest.mark.parametrize("name", FORMATS)
def test_a_pool_too_large_for_the_client_gets_a_warning_and_its_list(tmp_path, name):
    def warnings(addresses):
        result = nalctl_servers(tmp_path, addresses, "--format", name)
        assert result.returncode == 0 and "warning" not in result.stdout
        assert name != "libnal" or "warning" not in result.stderr
        assert result.stdout.count("10.200.") == (1 if name == "libnal" else addresses)
        return set(re.findall("ketama|hashes each key|ulimit|gc_thresh3", result.stderr))

    own = {"libmemcached": {"ketama"}, "pylibmc": {"ketama"}, "php": {"ketama"},
           "php-session": {"ketama"}, "pymemcache": {"hashes each key"},
           "django": {"hashes each key"}}.get(name, set())
    assert warnings(1) == warnings(100) == set()
    assert warnings(101) == warnings(1000) == own
    assert warnings(1001) == own | {"gc_thresh3"} | (set() if name == "libnal" else {"ulimit"})


def test_an_unknown_format_lists_those_that_the_manual_has(tmp_path):
    result = nalctl_servers(tmp_path, 2, "--format", "cobol")
    assert (result.returncode, result.stdout) == (2, "")
    assert f"use one of: {', '.join(FORMATS)};" in result.stderr
    page = (ROOT / "docs" / "clients.md").read_text()
    assert [name for name in FORMATS if f"`{name}`" not in page] == []


def test_a_host_without_config_or_key_names_the_pool(site):
    assert site.run("nalctl", "servers", "--pool", "10.200.0.0/24").stdout.split()[::63] == [
        "10.200.0.1:11211", "10.200.0.64:11211"]
    assert site.run("nalctl", "servers", "--pool", "10.9.0.0/24", "--addresses", 2, "--port", 7,
                    "--format", "comma").stdout == "10.9.0.1:7,10.9.0.2:7\n"
    for words, cause in (["--port", 7], "go with --pool"), (["--config", "none"], "or give --pool"):
        assert cause in site.run("nalctl", "servers", *words, check=False).stderr
