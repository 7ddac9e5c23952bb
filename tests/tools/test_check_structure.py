"""tools/check-structure, on a small tree that keeps the rules and then breaks one of them."""

import subprocess

import pytest

from harness import ROOT

SERVE = "engine/builtin/serve"


def include(*headers):
    return "".join(f'#include "cacheagent/{header}"\n' for header in headers)


SOUND = {
    "main.h": include("cluster/node.h"),
    "cluster/node.h": include("move/move.h", "engine/builtin/builtin.h") + "struct node {\n};\n",
    "move/move.h": include("engine/engine.h", "reach/reach.h"),
    "engine/engine.h": include("rules/lease.h"),
    "engine/builtin/builtin.h": include("engine/engine.h", f"{SERVE}/worker.h"),
    "engine/memcached/engine.h": include("engine/engine.h", "handover/dump.h"),
    f"{SERVE}/worker.h": include(f"{SERVE}/batch.h"),
    f"{SERVE}/worker.c": "void worker_wake(int how)\n{\n    batch_add();\n}\n",
    f"{SERVE}/batch.h": '/* struct node { is in a comment. */\nchar *text = "struct node {";\n',
    f"{SERVE}/batch.c": "void batch_add(void)\n{\n    /* Not worker_wake(). */\n}\n",
    "reach/reach.h": "struct node;\n",
    "reach/arp/arp.h": include("reach/reach.h", "net/netlink.h"),
    "handover/dump.h": include("net/netlink.h"),
    "stream/stream.h": include("rules/lease.h"),
    "rules/lease.h": "",
    "net/netlink.h": "",
}


def check(root, additions):
    for name in SOUND | additions:
        path = root / "cacheagent" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(SOUND.get(name, "") + additions.get(name, ""))
    return subprocess.run([ROOT / "tools/check-structure", root], capture_output=True, text=True)


def test_a_sound_tree_passes(tmp_path):
    result = check(tmp_path, {})
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("name, text, finding", [
    ("move/link.c", include("cluster/node.h"), "cluster/node.h, which is in a folder above it"),
    ("net/link.c", include("reach/reach.h"), "reach/reach.h, which is in a folder above it"),
    ("net/link.c", '#include "../move/move.h"\n', "move/move.h, which is in a folder above it"),
    ("cluster/node.c", include("main.h"), "main.h, which is in a folder above it"),
    ("reach/alias.c", include("reach/arp/arp.h"), "arp.h, which is in a folder above it"),
    ("engine/hot.c", include(f"{SERVE}/batch.h"), "batch.h, which is in a folder above it"),
    ("engine/memcached/a.c", include(f"{SERVE}/batch.h"), "is in another implementation"),
    ("rules/lease.h", include("stream/stream.h"), "cacheagent/rules uses cacheagent/stream"),
    ("handover/dump.c", include("engine/engine.h"), "cacheagent/handover uses cacheagent/engine"),
    (f"{SERVE}/a.c", include("engine/builtin/builtin.h"), "serve uses cacheagent/engine/builtin"),
    (f"{SERVE}/batch.c", include(f"{SERVE}/worker.h"), f"batch uses cacheagent/{SERVE}/worker"),
    (f"{SERVE}/batch.c", "void f(void)\n{\n    worker_wake(1);\n}\n", "serve/batch uses"),
    ("net/link.c", "\nenum node { A };\n", "cluster/node.h:3, cacheagent/net/link.c:2"),
    ("../tests/a_test.c", "union node {\n};\n", "the tag node is defined more than once"),
    ("cluster/node.h", "struct node {\n};\n", "the tag node is defined more than once"),
    ("novel/novel.c", "", "cacheagent/novel has no layer"),
])
def test_a_breach_is_named(tmp_path, name, text, finding):
    result = check(tmp_path, {name: text})
    assert (result.returncode, result.stderr) == (1, "")
    assert finding in result.stdout
