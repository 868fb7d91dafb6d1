"""Times work, and prints figures."""

import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

Figures = dict[str, float]


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def show(name: str, value: float, note: str = "") -> None:
    text = f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"{name:58} {text:>10}  {note}", flush=True)


def medians(runs: Sequence[Figures]) -> Figures:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def processor_ticks() -> tuple[int, int]:
    """All ticks so far, and those that the host of a virtual machine gave to others."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[7]


def with_stolen_time(part: Callable[[], Figures]) -> Figures:
    before, figures, after = processor_ticks(), part(), processor_ticks()
    return {**figures, "stolen_percent": 100 * (after[1] - before[1]) / (after[0] - before[0])}
