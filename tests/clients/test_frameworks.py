"""The manual's settings for Django and for PHP's sessions, through moves."""

import sys

import pytest

from counting import LAB, assert_counts_through_moves
from real_clients import paste_snippet
from traffic import STEADY

DJANGO = """
import runpy, sys
from django.conf import settings
settings.configure(CACHES=runpy.run_path(sys.argv[1])["CACHES"])
from django.core.cache import cache
for name in map(str.strip, sys.stdin):
    cache.set(name, {"count": cache.get(name, {"count": 0})["count"] + 1})
    print(cache.get_many([name])[name]["count"], flush=True)
    cache.close()  # as at the end of each request
"""
PHP = """
while ($name = rtrim((string) fgets(STDIN))) {
    session_id($name);
    session_start(['use_cookies' => 0, 'cache_limiter' => '']);
    $count = $_SESSION['count'] = ($_SESSION['count'] ?? 0) + 1;
    session_write_close();
    fwrite(STDOUT, "$count\\n");
}
"""


@pytest.fixture
def lab(start_lab):
    return start_lab(**LAB, settings=STEADY)


def test_django(lab, tmp_path):
    settings = paste_snippet(lab, "django", "Django", tmp_path / "settings.py")
    assert_counts_through_moves(lab, [sys.executable, "-c", DJANGO, settings])


def test_php_sessions(lab, tmp_path):
    ini = paste_snippet(lab, "php-session", "PHP sessions", tmp_path / "php.ini")
    assert_counts_through_moves(lab, ["php", "-c", ini, "-r", PHP])


def test_any_address_lists_the_pool_for_auto_discovery(lab):
    body = "1\n" + " ".join(f"{each}|{each}|11211" for each in lab.addresses) + "\n"
    wanted = f"CONFIG cluster 0 {len(body)}\r\n{body}\r\nEND\r\nERROR\r\nERROR\r\n".encode()
    with lab.connect(lab.addresses[-1]) as connection, connection.makefile("rb") as replies:
        connection.sendall(b"config get cluster\r\nconfig get\r\nconfig get cluster x\r\nquit\r\n")
        assert replies.read() == wanted
