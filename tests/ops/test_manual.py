"""The manual against the programs and the source tree."""

import re

import pytest
from asking import promtool
from machines import run

from harness import PLAIN, ROOT, Client, wait_for

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md",
         *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def block(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / "docs" / page).read_text(),
                      re.M | re.S)[-1]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.M | re.S)


def links(page):
    """The file and the anchor, which may be empty, of each relative link."""
    for target in re.findall(r"\]\((?!\w+:)([^)]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    """Those that GitHub makes of the headings."""
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


def source_paths(page):
    """Words of code that start in a folder of the source, or have a folder and a source suffix."""
    folders = {each.name for each in ROOT.iterdir() if each.is_dir()} - {"build"}
    for code in re.findall(r"^```.*?^```$|`[^`]+`", page.read_text(), re.M | re.S):
        for path in re.findall(r"(?<![\w./<-])[\w.-]+/[\w./*-]*", code):
            if path.partition("/")[0] in folders or path.endswith((".c", ".h", ".py", ".mk")):
                yield path


@each_page
def test_every_link_resolves(page):
    assert [(str(file), anchor) for file, anchor in links(page)
            if not file.exists() or anchor and anchor not in anchors(file)] == []


@each_page
def test_every_source_path_exists(page):
    assert [path for path in source_paths(page) if not any(ROOT.glob(path))] == []


@pytest.mark.parametrize("index", ["README.md", "docs/README.md"])
def test_an_index_lists_every_page(index):
    listed = {file for file, _ in links(ROOT / index)}
    assert [page.name for page in PAGES if page.name != "README.md" and page not in listed] == []


def test_the_picture_of_the_layers_has_every_folder_of_the_agent():
    picture = re.search(r"^## The agent's layers\n.*?^```\n(.*?)^```$",
                        (ROOT / "docs/architecture.md").read_text(), re.M | re.S)[1]
    shown = {name for row in picture.splitlines() for name in row.rpartition("   ")[0].split()}
    agent = ROOT / "cacheagent"
    folders = {str(each.parent.relative_to(agent)) for each in agent.glob("*/**/*.[ch]")}
    assert shown == {folder for folder in folders if folder.count("/") < 2}


@pytest.mark.parametrize("page", ["configuration", "monitoring"])
def test_the_lists_are_those_of_the_programs(page):
    written = (ROOT / f"docs/{page}.md").read_text().partition(" -->\n")[2]
    assert written == run(PLAIN.path("tools/reference"), page), "run `make docs`"


def test_prometheus_accepts_the_config(tmp_path):
    (tmp_path / "prometheus.yml").write_text(block("monitoring.md", "yaml"))
    promtool("check", "config", "--syntax-only", tmp_path / "prometheus.yml")


def test_twemproxy_in_front_of_the_pool_notices_no_move(start_lab, tmp_path):
    lab = start_lab(nodes=2, addresses=8, policy="off")
    lab.run("client1", "sh", "-ec", f"cd {tmp_path}\n{block('migration.md', 'sh')}")
    lab.popen("client1", "nutcracker", "--conf-file", tmp_path / "nutcracker.yml", "--stats-addr",
              "127.0.0.1", "--output", tmp_path / "log", "--pid-file", tmp_path / "pid")
    keys = [f"{number}:key" for number in range(200)]
    with Client(wait_for(lambda: lab.connect("127.0.0.1", port=22121))) as client:
        for key in keys:
            client.set(key, key.encode())
        wait_for(lambda: all(node["items"] for node in lab.status()["nodes"]))
        lab.nalctl("drain", "node1")
        assert [client.get(key) for key in keys] == [key.encode() for key in keys]
