"""The real clients. Each is its snippet from docs/clients.md inside an adapter, a small program
that reads one request a line and prints one reply a line:

    set KEY VALUE, delete KEY   done
    get KEY, gets KEY           the value, or - for a miss; gets keeps the CAS token
    mget KEY...                 the same for each key
    cas KEY VALUE               done or exists, with the token of the latest gets
    incr KEY                    the new count

Any request may instead get `error` and a cause.
"""

import os
import shutil
import subprocess
import sys
from functools import partial
from typing import Callable, NamedTuple

import manual
from harness import PLAIN, ROOT

ADAPTERS = ROOT / "tests" / "clients" / "adapters"
SPYMEMCACHED = "/usr/share/java/spymemcached.jar"


def output_of(*command, **options):
    result = subprocess.run(list(map(str, command)), text=True, capture_output=True, timeout=120,
                            **options)
    assert result.returncode == 0, f"{command}:\n{result.stdout}{result.stderr}"
    return result.stdout


def pkg_config(*words):
    path = {"PKG_CONFIG_PATH": PLAIN.path("lib/pkgconfig")}
    return output_of("pkg-config", *words, env={**os.environ, **path}).split()


def compile_c(program, *words):
    output_of("gcc", "-Wall", "-Wextra", "-Werror", "-o", program, *words,
              f"-Wl,-rpath,{PLAIN.path('lib')}")
    return program


def c_adapter(source, package, snippet):
    return [compile_c(snippet.with_suffix(""), f"-I{ROOT}", ADAPTERS / "adapter.c",
                      ADAPTERS / source, snippet, *pkg_config("--cflags", "--libs", package))]


def java_adapter(snippet):
    light = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    output_of("javac", *[f"-J{flag}" for flag in light], "-Xlint:all,-path", "-Werror", "-cp",
              SPYMEMCACHED, "-d", snippet.parent, snippet, ADAPTERS / "Adapter.java")
    return ["java", *light, "-cp", f"{SPYMEMCACHED}:{snippet.parent}", "Adapter"]


def go_adapter(snippet):
    """Debian's Go libraries are plain source folders, which need no module and no network."""
    shutil.copy(ADAPTERS / "adapter.go", snippet.parent)
    cache = ROOT / "build" / "go-cache"
    output_of("go", "build", "-o", "go-adapter", "adapter.go", snippet.name, cwd=snippet.parent,
              env={**os.environ, "GO111MODULE": "off", "GOPATH": "/usr/share/gocode",
                   "GOCACHE": cache, "CGO_ENABLED": "0"})
    return [snippet.parent / "go-adapter"]


def script(interpreter, source, *words):
    return lambda snippet: [interpreter, ADAPTERS / source, *words, snippet]


python = partial(script, sys.executable, "adapter.py")


class Kind(NamedTuple):
    heading: str  # in docs/clients.md
    file: str
    build: Callable  # the snippet's path -> the adapter's command


# By the name that `nalctl servers --format` takes.
KINDS = {
    "libmemcached": Kind("libmemcached", "libmemcached.c",
                         partial(c_adapter, "libmemcached.c", "libmemcached")),
    "pylibmc": Kind("pylibmc", "with_pylibmc.py", python("pylibmc")),
    "pymemcache": Kind("pymemcache", "with_pymemcache.py", python("pymemcache")),
    "python-memcache": Kind("python-memcache", "with_memcache.py", python("python-memcache")),
    "php": Kind("PHP", "cache.php", script("php", "adapter.php")),
    "dalli": Kind("Dalli", "cache.rb", script("ruby", "adapter.rb")),
    "spymemcached": Kind("spymemcached", "Cache.java", java_adapter),
    "perl": Kind("Cache::Memcached::Fast", "cache.pl", script("perl", "adapter.pl")),
    "libnal": Kind("libnal", "libnal.c", partial(c_adapter, "libnal.c", "nal")),
    "gomemcache": Kind("gomemcache", "cache.go", go_adapter),
}


def host_of(client):
    """libnal connects when it learns of a move, so its connections are counted apart."""
    return "client2" if client == "libnal" else "client1"


def nalctl_servers(folder, addresses, *words, prefix="10.200.0.0/16", port=11211):
    """Runs `nalctl servers` for a pool that exists only in a config file."""
    config, key, nalctl = folder / "pool.conf", folder / "pool.key", PLAIN.program("nalctl")
    if not key.exists():
        output_of(nalctl, "keygen", key)
    config.write_text(f"[cluster]\npool = {prefix}\naddresses = {addresses}\nport = {port}\n"
                      "key_file = pool.key\n[node node1]\naddress = 192.0.2.1\n")
    return subprocess.run([nalctl, "servers", "--config", config, *words], text=True, timeout=60,
                          capture_output=True)


class Commands:
    """commands["libmemcached binary"] starts that client's adapter, with options, for a lab."""

    def __init__(self, lab, folder):
        self.lab, self.folder = lab, folder
        self.built = {}

    def __getitem__(self, client):
        name, *options = client.split()
        if name not in self.built:
            self.built[name] = self.build(name)
        return self.built[name] + options

    def build(self, name):
        kind = KINDS[name]
        return kind.build(paste_snippet(self.lab, name, kind.heading, self.folder / kind.file))


def paste_snippet(lab, name, heading, path):
    """Writes the manual's snippet, with the lab's server list in that format, to `path`."""
    shown = nalctl_servers(path.parent, 2, "--format", name).stdout
    pasted = lab.nalctl("servers", "--format", name).stdout
    path.write_text(manual.paste(manual.snippet("clients.md", heading), shown, pasted))
    return path


class Adapter:
    def __init__(self, lab, host, command):
        self.process = lab.popen(host, *command, stdin=subprocess.PIPE,
                                 stdout=subprocess.PIPE, text=True, errors="replace")

    def ask(self, *words):
        print(*words, file=self.process.stdin, flush=True)
        reply = self.process.stdout.readline()
        assert reply, f"{self.process.args} ended with status {self.process.wait()}"
        return reply.strip()

    def close(self):
        self.process.kill()
        self.process.wait()
