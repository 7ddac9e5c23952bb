"""Each transcript holds for the agent, and for the versions of memcached that it names, which shows
that it is right."""

from contextlib import closing

import pytest

from harness import Server
from protocol import transcript

CASES = list(transcript.cases())


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: f"{case.file}: {case.name}")


@pytest.fixture(scope="module")
def shared_agent(build):
    with closing(Server.agent(build)) as server:
        yield server


@pytest.fixture(scope="module")
def shared_memcached():
    # Its background threads hold references to items, which changes how it pads a number.
    with closing(Server.memcached("-o", "no_lru_maintainer")) as server:
        yield server


def play(case, server, name):
    with server.client() as client:
        assert client.command("flush_all") == "OK"
    with server.client() as client:
        transcript.play(case, client, name)


@each(CASES)
def test_agent(shared_agent, case):
    play(case, shared_agent, "nal")


@each([case for case in CASES if case.holds_for_memcached])
def test_memcached(shared_memcached, case):
    play(case, shared_memcached, "memcached")
