"""An old server that fails at an exact point of the talk. The tests play that server themselves."""

from contextlib import contextmanager

import pytest

from harness import Client, wait_for
from switching import OLD_ADDRESS, OLD_HOST, STOCK_SERVERS, StockServer

ADDRESS = "10.200.0.1"


@pytest.fixture
def lab(start_lab):
    return start_lab(nodes=1, addresses=1, bare=1, policy="off", settings={
        "previous.servers": STOCK_SERVERS[0], "previous.client_hash": "modula",
        "previous.timeout": "5s", "controller.lease": "10s", "controller.node_timeout": "8s"})


@contextmanager
def listen(lab):
    with lab.open_socket(OLD_HOST) as listener:
        listener.settimeout(30)
        listener.bind((OLD_ADDRESS, 11211))
        listener.listen()
        yield listener


def accept(listener):
    connection = listener.accept()[0]
    connection.settimeout(30)
    return Client(connection)


def read_call(old):
    request = old.line()
    assert old.line() == "mn"
    return request


def test_a_fetch_behind_a_refused_delete_is_not_kept(lab):
    lab.nalctl("switch", "warm")
    with listen(lab) as listener, lab.client(ADDRESS) as writer, lab.client(ADDRESS) as reader:
        writer.send(b"set key 0 -1 3\r\nnew\r\n")
        with accept(listener) as old:
            assert read_call(old) == "md key"
            reader.send(b"get key\r\n")
            assert read_call(old).startswith("mg key ")
            old.send(b"SERVER_ERROR busy\r\nMN\r\n")
            # The write is refused if a loaded machine is late with the doubt's record.
            assert writer.line().split()[0] in ("STORED", "SERVER_ERROR")
            old.send(b"VA 3 f0 t-1 c1\r\nold\r\nMN\r\n")
            reader.line()
            assert writer.get("key") is None


def test_a_delayed_flush_that_an_old_server_has_missed_is_refused(lab):
    """The flush that repays the debt comes at once, and so spares what is written after it."""
    lab.nalctl("switch", "through")
    with lab.client(ADDRESS) as new:
        wait_for(lambda: new.command("flush_all") == "OK", "the doubt's record")
        assert new.command("flush_all 1000") == "SERVER_ERROR the previous tier does not answer"


def test_a_delayed_flush_does_not_uncover_what_was_flushed(lab):
    """memcached only hides what it has flushed, and shows it again while another flush waits."""
    server = StockServer(lab, STOCK_SERVERS[0])
    lab.nalctl("switch", "warm")
    with server.client() as old, lab.client(ADDRESS) as new:
        old.set("key", b"old")
        assert new.command("flush_all") == "OK"
        assert new.command("flush_all 1000") == "OK"
        assert new.get("key") is None
