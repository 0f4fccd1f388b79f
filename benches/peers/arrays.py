"""The Python package beside its peers, all from one array in one process."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

import riskshare as rs

TOTAL = 150.0


def best(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The works take turns, so that a busy machine slows them all, and each keeps its best time."""
    times = [float("inf")] * len(works)
    for _ in range(rounds):
        for k, work in enumerate(works):
            time.sleep(0.15)  # The threads of numpy's BLAS spin for a while after their work.
            start = time.perf_counter()
            work()
            times[k] = min(times[k], time.perf_counter() - start)
    return times


def table(rows: int) -> np.ndarray:
    """Lognormal losses with a common factor, at 13 bytes a cell as text."""
    random = np.random.default_rng(1)
    common = 0.5 + random.random((rows, 1)) * random.lognormal(0, 0.7, (rows, 1))
    return (common * np.arange(1, 11) * random.lognormal(0, 0.7, (rows, 10))).round(10)


def peers() -> None:
    import rivals
    from scipy import special

    losses = table(1_000_000)

    def ours(total: float | np.ndarray) -> rs.Sharing:
        return rs.Pool.from_scenarios(losses).rule("euler:wang").share(total)

    by_numpy = partial(rivals.by_numpy, losses, TOTAL)
    works = {"one total": partial(ours, TOTAL), "all totals": partial(ours, losses.sum(axis=1))}
    for name, work in works.items():
        seconds, against = best(9, work, by_numpy)
        print(
            f"| riskshare, {name} | {seconds:.3f} s | {against / seconds:.1f} times numpy's speed |"
        )
    answer = ours(TOTAL)
    others = {"numpy with `brentq`": (by_numpy, 1e-9)}
    for name, (allocate, allowed) in rivals.AT_A_LEVEL.items():
        others[name] = (partial(allocate, losses, special.ndtri(answer.level)), allowed)
    for name, (other, allowed) in others.items():
        difference = np.abs(other() / answer.shares - 1).max()
        if not difference <= allowed:
            sys.exit(f"{name} differs from riskshare by {difference:.1e}")
        print(f"| {name} | {best(2, other)[0]:.2f} s | {difference:.0e} |", flush=True)

    names = {"rule": rs.Pool.normal([10, 20, 5], np.eye(3)).rule("euler:wang"), "np": np}
    names["small"] = np.ones(3)
    timers = [
        timeit.Timer(call, globals=names)
        for call in ["rule.share(50.0).shares", "np.dot(small, small)"]
    ]
    share, dot = best(9, *(partial(timer.timeit, 100_000) for timer in timers))
    print(
        f"| a scalar share, against `numpy.dot` | {10 * share:.2f} µs | {10 * dot:.2f} µs | {share / dot:.2f} |"
    )


def distortion() -> None:
    """Wang's transform as a user would write it, on a normal pool."""
    from scipy import special

    def wang(level: float, p: Any) -> Any:
        return special.ndtr(special.ndtri(p) + special.ndtri(level))

    def share(arrays: bool) -> rs.Sharing:
        pool = rs.Pool.read(Path(__file__).parents[2] / "docs/examples/lines.toml")
        return pool.rule("euler", distortion=wang, arrays=arrays).share(300.0)

    one, many = best(5, partial(share, False), partial(share, True))
    print(f"| a distortion in Python | {one:.2f} s | {many:.2f} s with arrays |")


def warehouse() -> None:
    """100,000 years of 1,000 policies. It runs alone, so that the peak is its own."""
    connection = duckdb.connect(config={"memory_limit": "500MB"})
    rows = connection.sql(
        "SELECT i // 1000 AS year, i % 1000 AS policy, (hash(i) % 1000003)::DOUBLE / 100 AS loss"
        " FROM range(100000000) t(i)"
    )
    start = time.perf_counter()
    shares = rs.frames.share(
        rows, "euler:wang", 5.1e6, scenario="year", member="policy", loss="loss"
    )
    paid = shares.sum("share").fetchall()[0][0]
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024
    if abs(paid / 5.1e6 - 1) > 1e-10 or peak > 1e9:
        sys.exit(f"the shares add up to {paid}, in {peak} bytes")
    print(
        f"| 100,000,000 rows in DuckDB | {time.perf_counter() - start:.1f} s | {peak / 1e6:.0f} MB |"
    )


def in_a_new_process() -> None:
    subprocess.run([sys.executable, __file__], check=True)


if __name__ == "__main__":
    warehouse()
