"""Markdown tables, printed a row at a time."""

from math import comb
from statistics import median

from .generator import Sample


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def middle(samples: list[Sample], name: str) -> float:
    return median(sample[name] for sample in samples)


def spread(values: list[float]) -> str:
    """The median, then the lowest and the highest."""
    return f"{number(median(values))} ({number(min(values))}–{number(max(values))})"


def figure(samples: list[Sample], name: str) -> str:
    return spread([sample[name] for sample in samples])


def ratio(above: list[Sample], below: list[Sample], name: str) -> str:
    """Round by round, so that what slows the machine for a while slows both."""
    return spread([a[name] / b[name] for a, b in zip(above, below)])


def median_interval(values: list[float]) -> str:
    """Where the median of very many such values lies, with 95% confidence, by the sign test.
    Fewer than six values give none."""
    ordered, count = sorted(values), len(values)
    outside = ways = 0
    while 40 * (ways := ways + comb(count, outside)) <= 1 << count:
        outside += 1
    return f"{number(ordered[outside - 1])}–{number(ordered[-outside])}" if outside else ""


def megabytes(count: int) -> str:
    return f"{count / (1 << 20):.1f}"
