"""libnal as its users get it: the library's files, the example, and the manual's mapping."""

import ipaddress
import os
import re
import shutil

import pytest

import manual
from harness import PLAIN, ROOT, wait_for
from real_clients import compile_c, output_of, pkg_config


@pytest.fixture(scope="module")
def lab(start_module_lab):
    """On host1, stock memcached answers at every address of 10.0.0.0/8."""
    lab = start_module_lab(nodes=0, controllers=0, bare=1)
    lab.run("host1", "ip", "route", "add", "local", "10.0.0.0/8", "dev", "lo")
    lab.popen("host1", "memcached", "-u", "root", "-t", "1")
    wait_for(lambda: lab.client("10.0.0.1", "host1"), "memcached").close()
    return lab


def test_the_library_exports_the_headers_functions_with_versions():
    header = (ROOT / "lookup" / "nal.h").read_text()
    declared = set(re.findall(r"^(?!static)\w[\w *]*\b(nal_\w+)\(", header, re.M))
    library = PLAIN.path("lib/libnal.so")
    exported = output_of("nm", "--dynamic", "--defined-only", "--format=just-symbols", library)
    versioned = {f"{name}@@NAL_0.{2 if name.startswith('nal_cache_') else 1}" for name in declared}
    assert set(exported.split()) == versioned | {"NAL_0.1", "NAL_0.2"}
    assert "Library soname: [libnal.so.0]" in output_of("readelf", "--dynamic", library)
    page = (ROOT / "docs" / "libnal.md").read_text()
    assert [name for name in declared if not re.search(rf"\b{name}\b", page)] == []


def test_the_static_library_keeps_to_its_prefix():
    names = output_of("nm", "--extern-only", "--defined-only", "--format=just-symbols",
                      PLAIN.path("lib/libnal.a")).split()
    assert "nal_get" in names
    assert [name for name in names if not name.startswith("nal_")] == []


def test_the_header_stands_alone_in_c99():
    output_of("gcc", "-std=c99", "-pedantic", "-Werror", "-fsyntax-only", "-xc", "-",
              *pkg_config("--cflags", "nal"), input="#include <nal.h>\nstruct nal_pool pool;\n")


def test_the_manuals_python_gives_the_published_vectors():
    port = {}
    exec(manual.snippet("libnal.md", "The mapping"), port)
    lines = (ROOT / "lookup" / "vectors.tsv").read_bytes().splitlines()
    vectors = [line.split(b"\t") for line in lines if not line.startswith(b"#")]
    assert len(vectors) == 45
    for prefix, count, digest, block_set, address, key in vectors:
        assert port["key_hash"](key) == int(digest, 16)
        assert port["block_set"](key, int(count)) == int(block_set)
        assert port["address"](key, prefix.decode(), int(count)) == ipaddress.ip_address(
            address.decode())


@pytest.mark.parametrize("line, shared", [(0, True), (1, False)], ids=["shared", "static"])
def test_the_example_builds_as_the_manual_says_and_runs(lab, tmp_path, line, shared):
    shutil.copy(ROOT / "lookup" / "example" / "main.c", tmp_path)
    command = manual.snippet("libnal.md", "Building").splitlines()[line]
    output_of("sh", "-c", command, cwd=tmp_path,
              env={**os.environ, "PKG_CONFIG_PATH": PLAIN.path("lib/pkgconfig")})
    program = tmp_path / "visits"
    assert ("[libnal.so.0]" in output_of("readelf", "--dynamic", program)) == shared

    with lab.client("10.0.0.1", "host1") as client:
        assert client.command("flush_all") == "OK"
    for visits in (1, 2):
        result = lab.run("host1", "env", f"LD_LIBRARY_PATH={PLAIN.path('lib')}", program,
                         "10.0.0.0/8", 16777214)
        assert result.stdout == f"{{user:42}}:name = guest\n{{user:42}}:visits = {visits}\n"


def test_the_manuals_first_program_runs(lab, tmp_path):
    source = tmp_path / "hello.c"
    source.write_text(manual.snippet("libnal.md", "libnal"))
    program = compile_c(tmp_path / "hello", source, *pkg_config("--cflags", "--libs", "nal"))
    assert lab.run("host1", program).stdout == "hello\n"
