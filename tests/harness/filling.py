"""Many numbered keys, stored and looked for a batch at a time."""

from .client import Client

BATCH = 500


def _batches(prefix: str, count: int) -> list[list[str]]:
    keys = [f"{prefix}{number}" for number in range(count)]
    return [keys[start:start + BATCH] for start in range(0, count, BATCH)]


def fill(client: Client, prefix: str, count: int, value_bytes: int = 1000) -> None:
    tail = f" 0 0 {value_bytes} noreply\r\n{'v' * value_bytes}\r\n"
    for keys in _batches(prefix, count):
        client.send("".join(f"set {key}{tail}" for key in keys).encode())
    assert client.command("mn") == "MN"


def count_present(client: Client, prefix: str, count: int) -> int:
    """It does not count as a use of the items, so it keeps none from eviction."""
    present = 0
    for keys in _batches(prefix, count):
        client.send("".join(f"mg {key} u\r\n" for key in keys).encode())
        present += sum(client.line() == "HD" for _ in keys)
    return present
