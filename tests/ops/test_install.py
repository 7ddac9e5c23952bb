"""`make install` from a clone that is then deleted, and what it installs."""

import os
import re
import shutil
from functools import partial

import pytest
from installed import builds_and_runs_the_example, rebalances
from machines import make, run

from harness import ROOT

PROGRAMS = ["nal-agent", "nal-controller", "nal-router", "nalctl", "nal-lab"]
GIT = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c",
       "commit.gpgsign=false"]


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """The repository is made from the working tree, so that this tests what is not committed."""
    folder = tmp_path_factory.mktemp("install")
    run(*GIT, "init", "--bare", folder / "origin")
    for words in ["add", "--all"], ["commit", "--message", "All"]:
        run(*GIT, "--git-dir", folder / "origin", "--work-tree", ROOT, *words, cwd=ROOT)
    run("git", "clone", f"file://{folder}/origin", folder / "clone")
    # Saves compiling the same sources again. Everything is linked and made anew.
    shutil.copytree(ROOT / "build/obj", folder / "clone/build/obj", copy_function=shutil.copy,
                    ignore=shutil.ignore_patterns("*.a", "tests", "build"))
    make(folder / "clone", "install", f"PREFIX={folder}/prefix")
    shutil.rmtree(folder / "clone")
    return folder / "prefix"


@pytest.fixture(scope="module")
def lab(prefix, start_module_lab):
    return rebalances(partial(start_module_lab, str(prefix / "bin/nal-lab")))


def test_a_lab_rebalances_and_the_example_builds(prefix, lab, tmp_path):
    assert os.readlink(f"/proc/{lab.host('node1')['pid']}/exe") == f"{prefix}/bin/nal-agent"
    builds_and_runs_the_example(lab, prefix, tmp_path, [f"PKG_CONFIG_PATH={prefix}/lib/pkgconfig",
                                                        f"LD_LIBRARY_PATH={prefix}/lib"])


def test_destdir_stays_out_of_the_files_and_uninstall_takes_only_ours(prefix, tmp_path):
    stage = tmp_path / "with a blank"
    words = [f"DESTDIR={stage}", "PREFIX=/opt/nal"]
    make(ROOT, "install", *words)
    assert files_in(stage / "opt/nal") == files_in(prefix)
    assert "libdir=/opt/nal/lib\n" in (stage / "opt/nal/lib/pkgconfig/nal.pc").read_text()
    assert "ExecStart=/opt/nal/bin/nal-agent " in (
        stage / "opt/nal/lib/systemd/system/nal-agent.service").read_text()
    (stage / "opt/nal/bin/other").touch()
    make(ROOT, "uninstall", *words)
    assert files_in(stage) == {"opt/nal/bin/other"}


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_man_page_has_the_version_and_every_command_and_option(prefix, program):
    [path] = prefix.glob(f"share/man/*/{program}.?")
    page = run("sh", "-c", f"MANWIDTH=500 LC_ALL=C man --warnings -l {path} 2>&1")
    name, version = run(prefix / "bin" / program, "--version").split()
    assert name == program and f"NAL {version}" in page
    assert "warning:" not in page and not re.search("@[A-Z]+@", page)
    text = run(prefix / "bin" / program, "--help")
    for command in re.findall(r"^  ([a-z]+(?: [a-z]+)?) ", text, re.M):
        assert f"\n   {program} {command}" in page
        text += run(prefix / "bin" / program, *command.split(), "--help")
    assert set(re.findall(r"--[a-z-]+", text)) <= set(re.findall(r"--[a-z-]+", page))


@pytest.mark.parametrize("line, offers", [
    ("nalctl un", "undrain unpin unprotect"),
    ("nalctl node ", "add remove"),
    ("nalctl status --j", "--json"),
    ("nalctl --wait 1s status --b", "--block-sets"),
    ("nalctl servers --format py", "pylibmc pymemcache python-memcache"),
    ("nalctl drain ", "node1 node2"),
    ("nalctl move 10.200.0.8", "10.200.0.8"),
    ("nalctl move 10.200.0.8 ", "node1 node2"),
    ("nalctl status --config ", ""),
    ("nal-agent --c", "--check --config"),
    ("nal-controller --v", "--version"),
    ("nal-lab up --engine ", "builtin memcached"),
    ("nal-lab exec cl", "client1 client2"),
    ("nal-lab fault fr", "freeze"),
    ("nal-lab fault kill n", "node1 node2"),
])
def test_completion(prefix, lab, line, offers):
    script = f"""
        . {prefix}/share/bash-completion/completions/{line.split()[0]}
        COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _nal; echo "${{COMPREPLY[*]}}" """
    result = lab.run("switch", "bash", "-c", script, "bash", *line.split(" "))
    assert (result.stdout.strip(), result.stderr) == (offers, "")


@pytest.mark.parametrize("name", ["agent", "controller", "router"])
def test_the_example_config_is_valid_and_shows_true_defaults(prefix, lab, tmp_path, name):
    example = (prefix / f"share/doc/nal/examples/{name}.conf").read_text()
    reference = (prefix / "share/doc/nal/configuration.md").read_text()
    for key, value in re.findall(r"^#(\w+) = (.*)", example, re.M):
        has_default = key not in ("listen", "zone")
        assert not has_default or re.search(rf"^\| `{key}` \|.*\| `{value}` \|", reference, re.M)
    lab.nalctl("keygen", tmp_path / "cluster.key")
    lab.nalctl("credential", tmp_path / "router.credential")
    example = example.replace("/var/lib/nal/", "")
    example = example.replace("10.0.0.1", lab.host("client1")["address"])
    (tmp_path / "conf").write_text(re.sub(r"^#(\w+ = )", r"\1", example, flags=re.M))
    lab.run("client1", f"nal-{name}", "--config", tmp_path / "conf", "--check")
