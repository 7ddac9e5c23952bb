"""Runs the manifests' pods as plain processes, with no container runtime.

Each host is a network namespace on one bridge, with no route out. A pod has the capabilities,
command, environment, files and probes of its manifest. /etc/hosts stands in for the cluster's DNS.
"""

import json
import subprocess
import sys

from manifests import Pod, find, make_secrets

from harness import PLAIN, wait_for

AGENTS = {f"nal-agent-{number}": f"10.0.0.{number + 1}" for number in range(3)}
HOSTS = {**AGENTS, "nal-controller-0": "10.0.0.9", "nal-router-0": "10.0.0.50"}
POOL = [each["addresses"][0] for each in find("EndpointSlice", "cache")["endpoints"]]

# $1 is the pod's folder. As in a container, the root and the sysctls are read-only.
POD_MOUNTS = """
for file in hosts nsswitch.conf; do mount --bind "$1/../$file" "/etc/$file"; done
[ ! -d /run/nscd ] || mount -t tmpfs none /run/nscd
mount -t tmpfs none /var/lib; mkdir /var/lib/nal; mount --bind "$1/state" /var/lib/nal
mount --rbind /proc/sys /proc/sys
for folder in / /proc/sys; do mount -o remount,bind,ro $folder; done
shift; exec "$@"
"""

# Sets a key at each address, and after a line of input reads them on the same connections.
CLIENT = """
import sys
from pymemcache import Client
clients = {each: Client((each, 11211), timeout=10, connect_timeout=10) for each in sys.argv[1:]}
for address, client in clients.items():
    assert client.set("key", address, noreply=False)
print("stored", flush=True)
input()
print(sum(client.get("key") == address.encode() for address, client in clients.items()))
"""


def run(*command):
    result = subprocess.run([*map(str, command)], text=True, capture_output=True)
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.pods, self.processes = stack, folder, {}, {}
        self.holders = {"switch": self.new_namespace("unshare", "--map-root-user")}
        self.on("switch", "sh", "-ec", "ip link add br0 type bridge; ip link set br0 up")
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        (folder / "hosts").write_text("".join(
            f"{address} {name}.nal-agent nal-agent\n" for name, address in AGENTS.items()))
        secrets = make_secrets(folder)
        for name, address in HOSTS.items():
            self.holders[name] = self.new_namespace(*self.enter("switch"), "unshare")
            self.plug_in(name, address)
            self.pods[name] = Pod(name.rpartition("-")[0], name, address, secrets, folder)
            (self.pods[name].folder / "state").mkdir()
            self.start(name)

    def new_namespace(self, *unshare):
        holder = self.stack.enter_context(subprocess.Popen(
            [*unshare, "--net", "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE,
            stdout=subprocess.PIPE))
        assert holder.stdout.readline()
        return holder.pid

    def enter(self, host):
        return ["nsenter", f"--target={self.holders[host]}", "--user", "--preserve-credentials",
                "--net"]

    def on(self, host, *command):
        return run(*self.enter(host), *command)

    def plug_in(self, host, address):
        port = "port" + address.rpartition(".")[2]
        self.on("switch", "sh", "-ec", f"ip link add {port} up master br0 type veth "
                f"peer name ens5 netns {self.holders[host]}")
        self.on(host, "sh", "-ec", f"ip address add {address}/24 dev ens5; "
                "ip link set lo up; ip link set ens5 up")

    def in_pod(self, name, program, *words):
        pod = self.pods[name]
        capabilities = pod.container["securityContext"]["capabilities"]
        assert capabilities["drop"] == ["ALL"]
        kept = "".join(f",+{each.lower()}" for each in capabilities.get("add", []))
        return [*self.enter(name), "unshare", "--mount", "sh", "-ec", *self.mounts(pod),
                "env", f"NAL_CONFIG={self.etc(pod)}/controller.conf",
                *map("=".join, pod.environment.items()),
                "setpriv", "--pdeathsig=KILL", "--no-new-privs", f"--bounding-set=-all{kept}",
                self.program(program), *(word.replace("/etc/nal", self.etc(pod)) for word in words)]

    def mounts(self, pod):
        """A script and its arguments. It gives the pod its files, and runs the words after them."""
        return [POD_MOUNTS, "sh", pod.folder]

    def etc(self, pod):
        return str(pod.etc)

    def program(self, name):
        return PLAIN.program(name)

    def start(self, name):
        command = self.in_pod(name, *self.pods[name].container["command"])
        self.processes[name] = self.stack.enter_context(subprocess.Popen(command))
        self.stack.callback(self.processes[name].kill)

    def stop(self, name):
        self.processes[name].terminate()
        grace = self.pods[name].spec.get("terminationGracePeriodSeconds", 30)
        assert self.processes[name].wait(grace) == 0

    def passes(self, name, kind):
        probe = self.pods[name].container[kind]
        if "exec" in probe:
            run(*self.in_pod(name, *probe["exec"]["command"]))
        else:
            self.on(name, "curl", "-sSf", "--noproxy", "*",
                    "http://{host}:{port}{path}".format(**probe["httpGet"]))
        return True

    def await_ready(self, name):
        wait_for(lambda: self.passes(name, "readinessProbe"), f"{name} to be ready")
        assert self.passes(name, "livenessProbe")

    def block_sets(self, agent):
        status = json.loads(run(*self.in_pod("nal-controller-0", "nalctl", "status", "--json")))
        return next(each["block_sets"] for each in status["nodes"] if each["name"] == agent)


def check_rolling_update(cluster):
    """Each pod is stopped as soon as the one before it is ready, since older releases of
    Kubernetes ignore minReadySeconds in a parallel StatefulSet."""
    for name in HOSTS:
        cluster.await_ready(name)
    with subprocess.Popen([*cluster.enter("nal-router-0"), sys.executable, "-c", CLIENT, *POOL],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as client:
        assert client.stdout.readline() == "stored\n"
        for name in HOSTS:
            cluster.stop(name)
            cluster.start(name)
            cluster.await_ready(name)
        wait_for(lambda: all(map(cluster.block_sets, AGENTS)), "every agent to fill again")
        assert client.communicate("\n")[0] == f"{len(POOL)}\n"
