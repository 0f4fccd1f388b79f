"""Times the riskshare command beside its peers, and checks that the answers agree.

Usage: compare.py RISKSHARE [table] [lattice] [real] [reader]
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import rivals
from scipy import special

TOTAL = 150.0


@dataclass
class Command:
    """A run of riskshare that remembers its output and its peak memory."""

    arguments: list[object]
    output: Path
    megabytes: float = 0.0

    def __call__(self) -> None:
        # GNU time is small, so the peak is the command's and not that of a forked Python.
        words = ["time", "--format=%M", sys.argv[1], *map(str, self.arguments)]
        with self.output.open("wb") as output:
            done = subprocess.run(words, stdout=output, stderr=subprocess.PIPE, check=True)
        self.megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6


def share(pool: Path, *options: object) -> Command:
    return Command(["share", pool, "--rule", "euler:wang", *options], pool.with_suffix(".out"))


def best(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The works take turns, so that a busy machine slows them all, and each keeps its best time."""
    times = [float("inf")] * len(works)
    for _ in range(rounds):
        for k, work in enumerate(works):
            start = time.perf_counter()
            work()
            times[k] = min(times[k], time.perf_counter() - start)
    return times


def ratio(name: str, ours: Command, base: Callable[[], object], target: float) -> None:
    seconds, against = best(7, ours, base)
    verdict = "" if seconds <= target * against else " (missed)"
    cells = f"{seconds:.2f} s, {ours.megabytes:.0f} MB | {against:.2f} s | {seconds / against:.2f}"
    print(f"| {name} | {cells} | {target}{verdict} |", flush=True)


def write_table(path: Path, rows: int) -> rivals.Array:
    """Lognormal losses with a common factor, at 13 bytes a cell."""
    random = np.random.default_rng(1)
    common = 0.5 + random.random((rows, 1)) * random.lognormal(0, 0.7, (rows, 1))
    losses = (common * np.arange(1, 11) * random.lognormal(0, 0.7, (rows, 10))).round(10)
    pl.DataFrame(losses, schema=list("ABCDEFGHIJ")).write_csv(path, float_precision=10)
    return losses


def table(folder: Path) -> None:
    path, totals = folder / "table.csv", folder / "totals.csv"
    losses = write_table(path, 1_000_000)
    pl.DataFrame({"total": losses[:100_000].sum(axis=1)}).write_csv(totals)
    one = share(path, "--total", TOTAL, "--format", "json")
    ratio("one total, against `polars.read_csv`", one, partial(pl.read_csv, path), 2)
    ratio("100,000 totals, against one", share(path, "--totals", totals, "--format", "csv"), one, 2)
    answer = json.loads(one.output.read_text())["results"][0]
    shift = special.ndtri(answer["level"])
    peers = {"numpy with `brentq`": (partial(rivals.by_numpy, losses, TOTAL), 1e-9)}
    for name, (allocate, allowed) in rivals.AT_A_LEVEL.items():
        peers[name] = (partial(allocate, losses, shift), allowed)
    for name, (work, allowed) in peers.items():
        difference = np.abs(work() / answer["shares"] - 1).max()
        if not difference <= allowed:
            sys.exit(f"{name} differs from riskshare by {difference:.1e}")
        print(f"| {name} | {best(2, work)[0]:.2f} s | {difference:.0e} |", flush=True)


def compound_pool(folder: Path, members: int) -> Command:
    """Different compound Poisson-gamma members, and a total two deviations above their mean."""
    random = np.random.default_rng(members)
    rate, shape, scale = random.uniform([0.02, 1, 200], [0.3, 4, 2000], (members, 3)).T
    keys = {"law": "compound", "frequency.law": "poisson", "severity.law": "gamma"}
    numbers = {"frequency.mean": rate, "severity.shape": shape, "severity.scale": scale}
    frame = pl.DataFrame({"name": [f"m{i}" for i in range(members)], **keys, **numbers})
    frame.write_csv(folder / f"{members}.csv")
    pool = folder / f"{members}.toml"
    pool.write_text(f'[model]\ntype = "independent"\nmembers = "{members}.csv"\n')
    total = (rate * shape) @ scale + 2 * np.sqrt((rate * shape * (shape + 1)) @ scale**2)
    return share(pool, "--total", total, "--format", "json")


def transforms() -> None:
    signal = np.random.default_rng(1).random(2**14)
    for _ in range(1000):
        np.fft.rfft(signal)


def lattice(folder: Path) -> None:
    thousand = compound_pool(folder, 1000)
    ratio("1,000 compound members, against 1,000 numpy FFTs", thousand, transforms, 10)
    ratio("10,000 such members, against 1,000", compound_pool(folder, 10_000), thousand, 15)


def member_pool(path: Path, columns: dict[str, object], total: float, *options: object) -> Command:
    frame = pl.DataFrame(columns)
    frame.with_columns(name=pl.format("m{}", pl.int_range(pl.len()))).write_csv(path)
    pool = path.with_suffix(".toml")
    pool.write_text(f'[model]\ntype = "independent"\nmembers = "{path.name}"\n')
    return share(pool, "--total", total, "--format", "json", *options)


def lives(folder: Path, members: int) -> tuple[Command, Callable[[], rivals.Array]]:
    """Amounts in cents, and a total two deviations above their mean."""
    random, path = np.random.default_rng(members), folder / f"lives-{members}.csv"
    amount = random.lognormal(10, 0.8, members).round(2)
    chance = random.uniform(0.001, 0.04, members).round(5)
    total = amount @ chance + 2 * np.sqrt(amount**2 @ (chance * (1 - chance)))
    ours = member_pool(path, {"law": "fixed", "amount": amount, "probability": chance}, total)
    return ours, partial(rivals.by_transform, str(path), total)


def real(folder: Path) -> None:
    ours, peer = lives(folder, 100_000)
    ratio("100,000 lives, against numpy's characteristic function", ours, peer, 0.5)
    difference = np.abs(
        peer() / json.loads(ours.output.read_text())["results"][0]["shares"] - 1
    ).max()
    if not difference <= 1e-6:
        sys.exit(f"the characteristic function differs from riskshare by {difference:.1e}")
    ratio("1,000,000 lives, against 100,000", lives(folder, 1_000_000)[0], ours, 12)

    random = np.random.default_rng(1)
    heavy: dict[str, dict[str, object]] = {
        "lognormals": {"law": "lognormal", "meanlog": random.uniform(8, 11, 300), "sdlog": 2},
        "Paretos": {"law": "pareto", "shape": 1.5, "scale": random.uniform(1e4, 1e5, 300)},
    }
    for name, columns in heavy.items():
        path = folder / f"{name}.csv"
        pool = member_pool(path, columns, 0).arguments[1]
        quantile = Command(
            ["allocate", pool, "--rule=euler:var", "--level=0.995", "--format=json"],
            folder / "quantile",
        )
        quantile()
        total = json.loads(quantile.output.read_text())["results"][0]["total"]
        drawn = member_pool(path, columns, total, "--engine=simulation", "--draws=200000")
        ratio(f"300 {name}, against 200,000 draws", member_pool(path, columns, total), drawn, 1)

    limited: dict[str, object] = {
        "law": "compound",
        "frequency.law": "poisson",
        "frequency.mean": random.uniform(0.1, 3, 1000),
        "severity.law": "lognormal",
        "severity.meanlog": random.uniform(8, 10, 1000),
        "severity.sdlog": random.uniform(0.8, 1.8, 1000),
        "severity.limit": random.choice([5e4, 1e5, 2.5e5, 1e6], 1000),
    }
    ours = member_pool(folder / "limited.csv", limited, 3.5e7)
    ratio("1,000 compound members with limits, against 1,000 numpy FFTs", ours, transforms, 10)


def reader(folder: Path) -> None:
    short, long = folder / "short.csv", folder / "long.csv"
    write_table(short, 1_000_000)
    write_table(long, 10_000_000)
    commands = [share(path, "--total", TOTAL) for path in (long, short)]
    ratio("10,000,000 rows, against 1,000,000", commands[0], commands[1], 12)


if __name__ == "__main__":
    parts = {"table": table, "lattice": lattice, "real": real, "reader": reader}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(scratch))
