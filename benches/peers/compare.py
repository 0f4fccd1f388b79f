"""Times the riskshare command beside its peers, and checks that the answers agree.

Usage: compare.py RISKSHARE [table] [lattice] [real] [contagion] [reader] [long] [fit] [layers]
[groups] [fund] [python] [warehouse]
"""

import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import arrays
import numpy as np
import polars as pl
import rivals
import schemes
from arrays import TOTAL
from commands import Command, ratio, share


def write_table(path: Path, rows: int) -> rivals.Array:
    losses = arrays.table(rows)
    pl.DataFrame(losses, schema=list("ABCDEFGHIJ")).write_csv(path, float_precision=10)
    return losses


def table(folder: Path) -> None:
    path, totals = folder / "table.csv", folder / "totals.csv"
    losses = write_table(path, 1_000_000)
    pl.DataFrame({"total": losses[:100_000].sum(axis=1)}).write_csv(totals)
    one = share(path, "--total", TOTAL, "--format", "json")
    ratio("one total, against `polars.read_csv`", one, partial(pl.read_csv, path), 1.2)
    ratio("100,000 totals, against one", share(path, "--totals", totals, "--format", "csv"), one, 2)
    packed = folder / "packed.parquet"
    pl.DataFrame(losses, schema=list("ABCDEFGHIJ")).write_parquet(packed)
    one = share(packed, "--total", TOTAL)
    name = "one total from Parquet, against polars reading it into a row-major array"
    ratio(name, one, lambda: pl.read_parquet(packed).to_numpy(order="c"), 1.5)
    holistic = Command(["share", packed, "--rule=holistic:wang", "--total", TOTAL], one.output)
    ratio("`holistic:wang` from Parquet, against `euler:wang`", holistic, one, 1.5)


def long_table(path: Path, rows: int) -> Command:
    """Losses of 50,000 policies in 100,000 years."""
    random = np.random.default_rng(1)
    year, policy = np.sort(random.integers(100_000, size=rows)), random.integers(50_000, size=rows)
    loss = random.lognormal(8, 1.5, rows).round(2)
    pl.DataFrame({"year": year, "policy": policy, "loss": loss}).write_parquet(path)
    keys = ["--scenario=year", "--member=policy", "--loss=loss", "--count=100000"]
    return share(path, *keys, "--total", 1.5 * loss.sum() / 100_000, "--format=json")


def long(folder: Path) -> None:
    path = folder / "years.parquet"
    ours = long_table(path, 5_000_000)
    ours()
    answer = json.loads(ours.output.read_text())
    peer = partial(rivals.by_polars, str(path), 100_000, answer["results"][0]["level"])
    shares = dict(zip(map(int, answer["members"]), answer["results"][0]["shares"]))
    difference = max(abs(share / shares[policy] - 1) for policy, share in peer().rows())
    if not difference <= 1e-4:
        sys.exit(f"the polars script differs from riskshare by {difference:.1e}")
    ratio("5,000,000 long rows of Parquet, against a polars script", ours, peer, 1)
    ratio(
        "50,000,000 such rows, against 5,000,000",
        long_table(folder / "more.parquet", 50_000_000),
        ours,
        12,
    )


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
        ratio(f"300 {name}, against 200,000 draws", member_pool(path, columns, total), drawn, 1, 2)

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


def governments(folder: Path, members: int) -> Command:
    """Members like Wisconsin's: negative binomial counts, heavy claims, and each its own limit."""
    random, path = np.random.default_rng(members), folder / f"governments-{members}.csv"
    mean = random.lognormal(-1, 1.2, members)
    columns = {
        "law": "compound",
        "frequency.law": "negative-binomial",
        "frequency.mean": mean,
        "frequency.size": 4 * mean,
        "severity.law": "burr",
        "severity.shape1": 0.77,
        "severity.shape2": 1.14,
        "severity.scale": 1100,
        "severity.limit": random.lognormal(16.2, 1.8, members).clip(max=2e9).round(),
    }
    ours = member_pool(path, columns, 40_000 * mean.sum())
    with path.with_suffix(".toml").open("a") as pool:
        pool.write("contagion = 0.009\n")
    return ours


def contagion(folder: Path) -> None:
    thousand = governments(folder, 1000)
    name = "10,000 members with contagion and heavy claims, against 1,000"
    ratio(name, governments(folder, 10_000), thousand, 12, turns=3)
    questions: dict[str, list[object]] = {
        "describe": [],
        "check": ["--rule=euler:wang"],
        "report": ["--output", folder / "page.html"],
    }
    for question, options in questions.items():
        ours = Command([question, thousand.arguments[1], *options], folder / "answer")
        ratio(f"`{question}` of those 1,000, against one total", ours, thousand, 15, turns=2)


def reader(folder: Path) -> None:
    short, long = folder / "short.csv", folder / "long.csv"
    write_table(short, 1_000_000)
    write_table(long, 10_000_000)
    commands = [share(path, "--total", TOTAL) for path in (long, short)]
    ratio("10,000,000 rows, against 1,000,000", commands[0], commands[1], 11)


if __name__ == "__main__":
    parts: dict[str, Callable[[Path], None]] = {
        "table": table,
        "lattice": lattice,
        "real": real,
        "contagion": contagion,
        "reader": reader,
        "long": long,
        "fit": schemes.fit,
        "layers": schemes.layers,
        "groups": schemes.groups,
        "fund": schemes.fund,
        "python": lambda _: arrays.peers(),
        "distortion": lambda _: arrays.distortion(),
        "warehouse": lambda _: arrays.in_a_new_process(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[2:] or parts:
            parts[part](Path(scratch))
