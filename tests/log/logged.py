"""A standalone agent with a log, on a disk that can be made to fail (bad_disk.c)."""

import os
import select
import subprocess
import uuid
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Mapping, Optional

from harness import SANITIZED, Client, Server, wait_for
from harness.server import free_endpoint

AGENT = "tests/bad-disk-agent"
BATCH = 100


class Host:
    """Runs one agent after another on the same folder."""

    def __init__(self, folder: Path):
        self.dir = folder / "log"
        self._boot_id = folder / "boot_id"
        self._running: Optional[Server] = None
        self.reboot()

    @property
    def agent(self) -> Server:
        assert self._running
        return self._running

    def command(self, mode: str, endpoint: tuple[str, int], *flags: object) -> list[str]:
        return [SANITIZED.path(AGENT), "--standalone", "--listen", "%s:%d" % endpoint,
                "--log", mode, "--log-dir", str(self.dir), *map(str, flags)]

    def start(self, mode: str, *flags: object) -> Client:
        assert not self._running
        endpoint = free_endpoint()
        self._running = Server("nal-agent", self.command(mode, endpoint, *flags), endpoint,
                               env={**os.environ, "NAL_TEST_BOOT_ID": str(self._boot_id)})
        return self._running.client()

    def refusal(self, mode: str) -> str:
        run = subprocess.run(self.command(mode, free_endpoint()), capture_output=True, text=True,
                             timeout=30)
        assert run.returncode == 1, run.stderr
        return run.stderr

    def kill(self) -> None:
        assert self.agent.process.poll() is None, self.agent.log()
        self.agent.process.kill()
        self.agent.process.wait()
        self._running = None

    def stop(self) -> None:
        if self._running:
            running, self._running = self._running, None
            running.close()

    def reboot(self) -> None:
        self._boot_id.write_text(f"{uuid.uuid4()}\n")

    def await_message(self, text: str) -> None:
        wait_for(lambda: text in self.agent.log(), f"the message '{text}'")

    @contextmanager
    def fault(self, *names: str) -> Iterator[None]:
        """fault("write.fails")"""
        paths = [Path(f"{self.dir}.{name}") for name in names]
        for path in paths:
            path.touch()
        try:
            yield
        finally:
            for path in paths:
                path.unlink()

    def await_hung(self, call: str) -> None:
        wait_for(Path(f"{self.dir}.{call}.hung").exists, f"a {call} to hang", interval=0.005)

    def segments(self) -> list[Path]:
        return sorted(self.dir.glob("nal-log.0*"))


def has_reply(client: Client) -> bool:
    return bool(select.select([client.socket], [], [], 0)[0])


def put_all(client: Client, items: Mapping[str, bytes]) -> None:
    keys = list(items)
    for at in range(0, len(keys), BATCH):
        batch = keys[at:at + BATCH]
        client.send(b"".join(b"set %s 0 0 %d\r\n%s\r\n" %
                             (key.encode(), len(items[key]), items[key]) for key in batch))
        assert [client.line() for _ in batch] == ["STORED"] * len(batch)


def get_all(client: Client, items: Mapping[str, bytes]) -> dict[str, bytes]:
    keys = list(items)
    return {key: item.value for at in range(0, len(keys), BATCH)
            for key, item in client.gets(*keys[at:at + BATCH]).items()}


def numbered(count: int, version: object, size: int = 20) -> dict[str, bytes]:
    return {f"key{i}": f"{i} of {version} ".encode().ljust(size, b".") for i in range(count)}
