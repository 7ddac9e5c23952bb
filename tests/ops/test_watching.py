"""The page in headless Chromium, and nalctl top on a terminal, while a lab is under load."""

import os
import re
import select
import shutil
import signal
import socket
import subprocess
import termios

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from harness import SANITIZED, Client, stopping, wait_for

MARKUP = "<img/src=x/onerror=document.title='broken'><b>&amp;"
ESCAPE = "\x1b]0;title\x07"


def read_hot_keys(address):
    with Client(socket.create_connection((address, 11211))) as client:
        client.set(MARKUP, b"1")
        while not stopping():
            client.gets(*[MARKUP] * 60, *[ESCAPE] * 30)
            select.select([], [], [], 0.01)


@pytest.fixture(scope="module")
def lab(start_module_lab):
    lab = start_module_lab(nodes=2, addresses=8, policy="off",
                           settings={"controller.poll_interval": "200ms"})
    lab.hot = next(address for address, node in lab.owners().items() if node == "node1")
    lab.nalctl("move", lab.hot, "node2")
    load = lab.start("client1", read_hot_keys, lab.hot)
    yield lab
    load.stop()


@pytest.fixture
def browser(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update", "no-proxy-server",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "window-size=1280,900",
                 f"user-data-dir={tmp_path}", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.ignore_local_proxy_environment_variables()
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as made:
        yield made


@pytest.fixture
def url(lab):
    with subprocess.Popen([lab.program, "page"], env=lab.environment, text=True,
                          stdout=subprocess.PIPE) as relay:
        yield re.search(r"http://127\.0\.0\.1:\d+/", relay.stdout.readline())[0]
        relay.terminate()


def read_until(terminal, pattern):
    seen = bytearray()

    def has_come():
        while select.select([terminal], [], [], 0)[0]:
            seen.extend(os.read(terminal, 65536))
        return re.search(pattern, seen.decode(), re.S)

    return wait_for(has_come, pattern)


def test_top_prints_frames_to_a_pipe(lab):
    def frames():
        text = lab.run("client1", SANITIZED.program("nalctl"), "top", "--count", 2, "--interval",
                       "100ms").stdout
        assert MARKUP in text and "]0;title" in text
        assert re.search(r"node2 +up +5 +[1-9]\d+ .* #{16}\n", text)
        return text

    text = wait_for(frames)
    assert text.count("HOT KEY") == 2 and "\x1b" not in text and "\x07" not in text
    assert re.search(rf"{lab.hot} +node1 -> node2", text)


def test_top_gives_whole_reasons_on_a_narrow_terminal(lab):
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (60, 44))
    top = lab.popen("client1", "nalctl", "top", "--interval", "100ms", env={"TERM": "xterm"},
                    stdin=theirs, stdout=theirs)
    frame = read_until(ours, r"\x1b\[H(.*?)\x1b\[H")[1]
    words = " ".join(re.sub(r"\x1b\[[\d;]*[mJ]", "", frame).split())
    status = lab.status()
    assert f"node1 -> node2: {status['recent_moves'][0]['reason']}" in words
    assert f"policy off: {status['summary']}" in words and "off" not in status["summary"]
    top.terminate()
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("ending", ["q", signal.SIGINT])
def test_top_fits_the_terminal_and_gives_it_back(lab, ending):
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (9, 50))
    usual = termios.tcgetattr(theirs)
    top = lab.popen("client1", "nalctl", "top", "--interval", "100ms", env={"TERM": "xterm"},
                    stdin=theirs, stdout=theirs)
    frame = read_until(ours, r"\x1b\[H(.*?)\x1b\[H")[1]
    lines = re.sub(r"\x1b\[[\d;]*[mJ]", "", frame).split("\r\n")
    assert len(lines) == 9 and {len(line) for line in lines} == {50}
    assert termios.tcgetattr(theirs) != usual
    if ending == "q":
        os.write(ours, b"q")
    else:
        top.send_signal(ending)
    read_until(ours, r"\x1b\[\?1049l")
    assert top.wait(30) == (0 if ending == "q" else -ending)
    assert termios.tcgetattr(theirs) == usual
    os.close(ours)
    os.close(theirs)


def test_the_page(lab, browser, url):
    def texts(selector):
        return browser.execute_script(
            "return Array.from(document.querySelectorAll(arguments[0]), e => e.textContent)",
            selector)

    browser.get(url)
    wait_for(lambda: texts("#keys code")[:1] == [MARKUP])
    assert not texts("#keys img, #keys b") and browser.title == "NAL 10.200.0.0/16"
    assert texts("#nodes strong") == ["node1", "node2"]
    lab.nalctl("protect", "<b>&amp;")
    wait_for(lambda: "<b>&amp;" in texts("#events td")[2])
    assert not texts("#events b") and {"order", "join", "leader"} <= set(texts("#events .badge"))
    assert len(texts("#nodes .set")) == 8
    wait_for(lambda: texts("#nodes tr:nth-child(2) .heat6") == [lab.hot.split(".")[3]])
    assert texts("#moves td")[1:3] == [lab.hot, "node1 → node2"]
    assert texts("#moves td")[3] == lab.status()["recent_moves"][0]["reason"]
    wait_for(lambda: texts("#requests polyline") == texts("#evictions polyline")
             == ["node1", "node2"])
    fetched = browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(each["name"].startswith(url) for each in fetched)
    assert not browser.get_log("browser")

    lab.fault("kill", "controller1")
    wait_for(lambda: texts("#contact") == ["not live"])
    assert "does not answer" in texts("#problems")[0]
    lab.fault("restart", "controller1")
    wait_for(lambda: texts("#contact") == ["live"])
