"""The manual's snippets for clients that Debian lacks. `make test-npm` installs and runs them."""

import pytest

import manual
from counting import LAB, assert_counts_through_moves
from harness import PLAIN
from real_clients import paste_snippet
from traffic import STEADY

LOOP = """
(async () => {
  for await (const name of require('readline').createInterface({ input: process.stdin })) {
    const count = Number(await (%s)) + 1;
    await client.set(name, String(count));
    console.log(String(count));
  }
})();
"""


@pytest.fixture
def lab(start_lab):
    return start_lab(**LAB, settings=STEADY)


def node(code, read):
    return ["env", f"NODE_PATH={PLAIN.path('npm/node_modules')}", "node", "-e", code + LOOP % read]


def test_memjs(lab, tmp_path):
    code = paste_snippet(lab, "memjs", "memjs", tmp_path / "cache.js").read_text()
    assert_counts_through_moves(lab, node(code, "client.get(name).then(got => got.value)"))


def test_auto_discovery_finds_every_address(lab):
    code = manual.snippet("clients.md", "Auto discovery")
    assert_counts_through_moves(lab, node(code, "client.get(name)"))
