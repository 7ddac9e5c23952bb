"""Listing keys, with the tools that people use for it."""

import re
import subprocess
import time
from urllib.parse import unquote

import pytest

from harness.filling import fill

TOOL = "/usr/share/memcached/scripts/memcached-tool"
# Their lines are more than memcached's own `stats cachedump` gives, which stops at 2 MB.
STEM, COUNT = "a/rather:long+key" * 6, 20000
KEYS = sorted(f"{STEM}{number}" for number in range(COUNT))


def output_of(*command):
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def place(server):
    return f"{server.host}:{server.port}"


@pytest.fixture
def filled(agent):
    with agent.client() as client:
        fill(client, STEM, COUNT, 1)
    return agent


def test_the_tools_list_every_key_once(filled):
    lines = output_of("perl", TOOL, place(filled), "keys").splitlines()
    assert sorted(unquote(line.split()[0].removeprefix("key=")) for line in lines) == KEYS
    assert len(output_of("perl", TOOL, place(filled), "keys", "10").splitlines()) in (9, 10)
    assert sorted(output_of("memcdump", f"--servers={place(filled)}").split()) == KEYS
    assert sorted(output_of("php", "-r", f"""
        $cache = new Memcached();
        $cache->addServer('{filled.host}', {filled.port});
        echo implode(' ', $cache->getAllKeys());""").split()) == KEYS
    with filled.client() as client:
        assert client.stats("items")["items:1:number"] == str(COUNT)
        assert int(client.stats()["conn_yields"]) > 30


def test_a_dump_can_be_loaded_into_memcached(agent, memcached):
    with agent.client() as client:
        client.set("for%ever", b"two\r\nlines", flags=7)
        client.set("hour", b"x", ttl=3600)
        assert client.command("set gone 0 -1 1", b"x") == "STORED"
    with memcached.client() as client:
        client.send(output_of("perl", TOOL, place(agent), "dump").encode())
        assert [client.line(), client.line(), client.command("mn")] == ["STORED", "STORED", "MN"]
        assert client.gets("for%ever")["for%ever"][:2] == (b"two\r\nlines", 7)
        assert client.command("mg for%ever t") == "HD t-1"
        assert abs(int(client.command("mg hour t").removeprefix("HD t")) - 3600) < 60


def test_metadump_is_worded_as_memcached_words_it(agent, start_memcached):
    # The maintainer starts crawls of its own, during which memcached answers BUSY.
    memcached = start_memcached("-o", "no_lru_maintainer")

    def fields(server):
        with server.client() as client:
            client.set("a%b/~a_b-c.d", b"x", flags=7, ttl=1000)
            token = client.gets("a%b/~a_b-c.d")["a%b/~a_b-c.d"][2]
        with server.connect() as connection:
            connection.sendall(b"lru_crawler metadump hash\r\n")
            lines = iter(connection.makefile(newline="").readline, "END\r\n")
            line = next(line for line in lines if line != "OK\r\n")
            assert line.startswith("key=") and not list(lines), line
        found = dict(re.findall(r"(\w+)=(\S+)", line))
        assert not line.endswith("\r\n") and int(found["cas"]) == token
        assert abs(int(found["exp"]) - time.time() - 1000) < 60
        assert abs(int(found["la"]) - time.time()) < 60
        return found

    ours = fields(agent)
    theirs = fields(memcached)
    assert list(ours)[:len(theirs)] == list(theirs)
    assert [ours[name] for name in ("key", "fetch", "cls", "flags")] == [
        theirs["key"], theirs["fetch"], theirs["cls"], "7"]


def test_a_listing_that_is_not_read_holds_nobody_up(filled):
    with filled.client() as lister, filled.client() as other:
        lister.send(b"lru_crawler mgdump all\r\n" * 20 + b"mn\r\n")
        assert lister.line() == "OK"
        assert other.get(KEYS[0]) == b"v"
        assert int(other.stats()["bytes_written"]) < 10 * COUNT * len(STEM)
        for _ in range(20):
            assert len(list(iter(lister.line, "EN"))) == COUNT
            following = lister.line()
        assert following == "MN"
