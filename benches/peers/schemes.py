"""Fitting, layers, groups and the fund, each against a peer or against the plain pool."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from commands import Command, ratio
from numpy.typing import NDArray
from scipy import optimize, stats

Array = NDArray[np.float64]


def run(folder: Path, *arguments: object) -> Command:
    return Command([*arguments, "--format=json"], folder / "scheme.out")


def allocate(pool: Path, *options: object) -> Command:
    return run(pool.parent, "allocate", pool, "--rule=euler:wang", "--level=0.8", *options)


def history(folder: Path, members: int, *options: object) -> Command:
    """Some ten lognormal claims a member over five years, above deductibles and under a limit."""
    random = np.random.default_rng(members)
    member, period = np.divmod(np.arange(5 * members), 5)
    value = random.lognormal(0, 1, members)[member]
    deductible = random.choice([500.0, 1000.0, 5000.0], members)[member]
    rows = {"member": member, "period": period, "value": value, "deductible": deductible}
    pl.DataFrame({**rows, "limit": 1e6}).write_csv(folder / f"exposures-{members}.csv")
    quality = random.gamma(2, 0.5, members)[member]
    row = np.repeat(np.arange(len(member)), random.poisson(1.9 * value * quality))
    paid = np.minimum(random.lognormal(8, 1.5, len(row)) - deductible[row], 1e6).round(2)
    claims = pl.DataFrame({"member": member[row], "period": period[row], "loss": paid})
    claims.filter(paid > 0).write_csv(folder / f"claims-{members}.csv")
    files = [folder / f"claims-{members}.csv", "--members", folder / f"exposures-{members}.csv"]
    terms = ["--exposure=value", "--deductible=deductible", "--limit=limit"]
    return run(folder, "fit", *files, *terms, *options)


def sizes_by_scipy(folder: Path, members: int) -> Array:
    """Only the lognormal sizes, and not the counts."""
    terms = pl.read_csv(folder / f"exposures-{members}.csv")
    claims = pl.read_csv(folder / f"claims-{members}.csv").join(terms, on=["member", "period"])
    paid, deductible = claims["loss"].to_numpy(), claims["deductible"].to_numpy()
    is_whole = paid < 1e6

    def misfit(point: Array) -> float:
        law, loss = stats.lognorm(point[1], scale=np.exp(point[0])), paid + deductible
        seen = law.logpdf(loss[is_whole]).sum() + law.logsf(loss[~is_whole]).sum()
        return float(law.logsf(deductible).sum() - seen) / len(paid)

    return optimize.minimize(misfit, [np.log(paid).mean(), 1.0], method="L-BFGS-B").x


def fit(folder: Path) -> None:
    ours = history(folder, 100_000, "--severity=lognormal")
    ours()
    found = json.loads(ours.output.read_text())["severity"]["parameters"]
    peer = partial(sizes_by_scipy, folder, 100_000)
    if not np.allclose([found["meanlog"], found["sdlog"]], peer(), rtol=1e-3):
        sys.exit(f"scipy's fit differs from {found}")
    ratio("`fit` of 1,000,000 claims of 100,000 members, against scipy's sizes", ours, peer, 0.1, 3)
    ratio("the same, against a tenth", ours, history(folder, 10_000, "--severity=lognormal"), 12, 3)


def tower(pool: Path, model: str) -> Path:
    """Five layers on each claim, of which the middle one is pooled."""
    edges = [0, 1e3, 5e3, 5e4, 2e5, 1e6]
    payers = ["'member'", "'member'", "'pool'", *["'reinsurer'\npremium = 1000"] * 2]
    layers = (
        f"[[layers]]\nname = 'l{k}'\nper = 'claim'\npaid_by = {payer}\n"
        f"attachment = {edges[k]}\nlimit = {edges[k + 1] - edges[k]}\n"
        for k, payer in enumerate(payers)
    )
    pool.write_text(model + "".join(layers))
    return pool


def fitted(folder: Path) -> Path:
    """1,100 negative binomial members, each with its own terms."""
    pool = folder / "fitted.toml"
    history(folder, 1100, "--severity=lognormal", "--output", pool)()
    return pool


def layers(folder: Path) -> None:
    random, rows = np.random.default_rng(1), 5_000_000
    year, member = np.sort(random.integers(100_000, size=rows)), random.integers(1000, size=rows)
    claims = {"year": year, "member": member, "loss": random.lognormal(8, 1.5, rows).round(2)}
    pl.DataFrame(claims).write_parquet(folder / "claims.parquet")
    model = (
        "[model]\ntype = 'scenarios'\nfile = 'claims.parquet'\nlayout = 'long'\n"
        "scenario = ['year']\nmember = 'member'\nloss = 'loss'\ncount = 100000\n"
    )
    (plain := folder / "plain.toml").write_text(model)
    ours = allocate(tower(folder / "tower.toml", model), "--layer=all")
    ratio("five layers on 5,000,000 claims, against none", ours, allocate(plain), 2, 3)
    gross = fitted(folder)
    ours = allocate(tower(folder / "cut.toml", gross.read_text()), "--layer=l2")
    ratio(
        "one layer of 1,100 fitted members, against their gross pool", ours, allocate(gross), 1, 3
    )


def wide(folder: Path, rows: int, members: int, groups: int) -> tuple[Path, Path]:
    names, table = [f"m{i}" for i in range(members)], folder / f"wide-{members}.parquet"
    losses = np.random.default_rng(1).lognormal(0, 1, (rows, members))
    pl.DataFrame(losses, schema=names).write_parquet(table)
    labels = {"member": names, "group": [f"g{i % groups}" for i in range(members)]}
    pl.DataFrame(labels).write_csv(table.with_suffix(".csv"))
    return table, table.with_suffix(".csv")


def groups(folder: Path) -> None:
    table, labels = wide(folder, 1_000_000, 100, 10)
    plain, grouped = allocate(table), partial(allocate, table, "--groups", labels)
    ratio("subtotals of 1,000,000 × 100, against none", grouped(), plain, 1.1, 3)
    ratio(
        "`--by` on that table, against the plain allocation", grouped("--by=group"), plain, 1.5, 3
    )
    old, new = wide(folder, 1_000_000, 10, 2)[0], wide(folder, 1_000_000, 11, 2)[0]
    moves = run(folder, "explain", old, new, "--rule=euler:wang", "--level=0.8")
    ratio(
        "`explain` of a joiner on 1,000,000 × 10, against one allocation",
        moves,
        allocate(new),
        5,
        3,
    )


def paths(table: Path, opening: float, contribution: float) -> Array:
    """The expected calls of each member over 30 years, by 100,000 paths of proportional shares."""
    losses = pl.read_parquet(table).to_numpy()
    totals, parts = losses.sum(axis=1), losses.mean(axis=0) / losses.mean(axis=0).sum()
    random, equities = np.random.default_rng(1), np.tile(opening * parts, (100_000, 1))
    calls = np.zeros(len(parts))
    for _ in range(30):
        shares = np.outer(random.choice(totals, len(equities)), parts)
        equities = (equities + contribution * parts) * 1.02 - shares
        is_called = equities.sum(axis=1) < 0
        calls -= equities[is_called].sum(axis=0)
        equities[is_called] = 0
    return calls / len(equities)


def fund(folder: Path) -> None:
    table = wide(folder, 1_000_000, 10, 2)[0]
    terms = ["--opening=20", "--contribution=17", "--interest=0.02", "--years=30"]
    ours = run(folder, "fund", table, "--rule=proportional", *terms)
    ours()
    found = [own["expected_calls"] for own in json.loads(ours.output.read_text())["members"]]
    peer = partial(paths, table, 20, 17)
    if not np.allclose(found, peer(), rtol=0.1):
        sys.exit(f"numpy's paths differ from {found}")
    ratio("30 years' fund on 1,000,000 × 10, against 100,000 paths in numpy", ours, peer, 1, 3)
    pool = fitted(folder)
    ours = run(folder, "fund", pool, "--rule=euler:wang", "--level=0.7", "--years=30")
    ratio(
        "30 years' fund of 1,100 fitted members, against one allocation", ours, allocate(pool), 5, 3
    )
