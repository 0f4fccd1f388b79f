"""Seeded draws from models × terms × rules × options × engines, and from layers × groups ×
renewals × funds × commands: Python against the command.

Python makes each pool with its own constructors, and the command reads it from a file.
"""

import json
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd
import pytest

import riskshare as rs
from riskshare import laws

LAWS = [
    laws.Gamma(2.5, 2),
    laws.LogNormal(mean=4, cv=0.8),
    laws.Pareto(5, 9),
    laws.Discrete([0, 3, 8], [0.5, 0.3, 0.2]),
    laws.Compound(laws.Poisson(2), laws.Exponential(2, limit=6)),
]
TERMS = [{}, {}, {"limit": 5}, {"deductible": 1}, {"shift": 1, "share": 0.5}]
COPULAS = [
    {"family": "clayton", "theta": 1, "survival": True},
    {"family": "gaussian", "loadings": 0.5},
]
NAMES = ["a", "b"]
PARTS = [{"name": "euler:wang", "weight": 0.7}, {"name": "pro-rata", "weight": 0.3}]
LAYERS: list[dict[str, Any]] = [
    {"name": "own", "per": "claim", "limit": 1, "paid_by": "member"},
    {"name": "low", "per": "claim", "attachment": 1, "limit": 2, "rule": "proportional"},
    {"name": "cat", "per": "event", "attachment": 4, "limit": 3, "paid_by": "reinsurer"}
    | {"premium": 2, "reinstatements": [1]},
    {"name": "mine", "per": "member", "attachment": 6, "share": 0.5}
    | {"rule": {"name": "blend", "parts": PARTS}},
    {"name": "stop", "per": "year", "attachment": 18, "paid_by": "reinsurer", "premium": 1},
]
SIDES = {"a": "west", "b": "east", "c": "west", "d": "east"}


def toml(value: Any) -> str:
    if isinstance(value, laws.Law):
        return toml(value.keys)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def of_laws(random: Random, _: Path) -> tuple[rs.Pool, dict[str, Any]]:
    members = {name: random.choice(LAWS).with_terms(**random.choice(TERMS)) for name in NAMES}
    keys = {"members": [{"name": name, **law.keys} for name, law in members.items()]}
    if random.random() < 0.5:
        return rs.Pool.independent(members), {"type": "independent", **keys}
    copula = random.choice(COPULAS)
    return rs.Pool.copula(members, **copula), {"type": "copula", "copula": copula, **keys}


def elliptical(random: Random, _: Path) -> tuple[rs.Pool, dict[str, Any]]:
    keys = {"names": NAMES, "mean": [random.uniform(8, 12), 9], "sd": [2, 5], "correlation": 0.3}
    kind, more = random.choice([("normal", {}), ("laplace", {}), ("student-t", {"dof": 7})])
    return getattr(rs.Pool, kind.replace("-", "_"))(**keys, **more), {"type": kind, **keys, **more}


def of_table(random: Random, folder: Path) -> tuple[rs.Pool, dict[str, Any]]:
    key, rows = random.choice([("weight", 300), ("rate", 12)])
    columns = {name: [max(0, random.randrange(-2, 9)) for _ in range(rows)] for name in NAMES}
    frame = pd.DataFrame({"first": [random.randrange(1, 4) / 8 for _ in range(rows)], **columns})
    frame.to_csv(folder / "table.csv", index=False)
    keys = {"type": "scenarios", "file": "table.csv", key: "first"}
    if key == "rate":
        return rs.Pool.from_events(frame, "first"), keys
    return rs.Pool.from_scenarios(frame, weights="first"), keys


def flag(key: str, value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else value
    return f"--{key.replace('_', '-')}={text}"


@pytest.mark.filterwarnings("ignore::riskshare.RiskshareWarning")
@pytest.mark.parametrize("draw", [of_laws, elliptical, of_table])
def test_python_and_the_command_give_the_same_shares(draw: Any, tmp_path: Path) -> None:
    answered = 0
    for rule in [*rs.rules(), "blend"]:
        random = Random(rule)
        pool, model = draw(random, tmp_path)
        parts = {"parts": PARTS} if rule == "blend" else {}
        (tmp_path / "pool.toml").write_text(f"model = {toml(model)}\nrule = {toml(parts)}")
        mean = float(pool.means.sum())
        offered = {
            "retention": 1.75 * mean,
            "caps": [0.45 * mean, float("inf")],
            "floors": 0.3 * mean,
            "exposures": [1, 2],
            "member_weights": [3, 1],
            "outside": "proportional",
            "engine": random.choice(["simulation", "quasi"] if draw is of_laws else ["simulation"]),
            "seed": 7,
        }
        options = {key: value for key, value in offered.items() if random.random() < 0.3}
        options["draws"], total = 4096, random.uniform(1.05, 1.4) * mean
        flags = [flag(*pair) for pair in {"rule": rule, "total": total, **options}.items()]
        line = [sys.executable, "-m", "riskshare", "share", "pool.toml", "--format=json", *flags]
        printed = subprocess.run(line, cwd=tmp_path, capture_output=True, check=False)
        try:
            found = pool.rule(rule, **options, **parts).share(total)
        except rs.Error:
            assert printed.returncode == 1, line
            continue
        assert found.shares.tolist() == json.loads(printed.stdout)["results"][0]["shares"], line
        answered += 1
    assert answered >= 36


def listing(random: Random, count: int, periods: int) -> pd.DataFrame:
    rows = [
        (
            k % periods + 1,
            random.randrange(3),
            "abcd"[k // periods % 4],
            random.randrange(1, 32) / 4,
        )
        for k in range(count)
    ]
    return pd.DataFrame(rows, columns=["period", "event", "member", "loss"])


def of_claims(random: Random, stem: Path) -> tuple[rs.Pool, str]:
    table, keys = listing(random, 240, 30), {"member": "member", "loss": "loss", "event": "event"}
    table.to_csv(stem.with_suffix(".csv"), index=False)
    model = {"type": "scenarios", "file": f"{stem.name}.csv", "layout": "long", **keys}
    pool = rs.Pool.from_long(table, scenario="period", **keys)
    return pool, f"model = {toml(model | {'scenario': 'period'})}"


def of_compounds(random: Random, _: Path) -> tuple[rs.Pool, str]:
    sizes = laws.Discrete([1, 3, 8], [0.5, 0.3, 0.2])
    members = {name: laws.Compound(laws.Poisson(random.randrange(1, 4)), sizes) for name in SIDES}
    listed = [{"name": name, **law.keys} for name, law in members.items()]
    return rs.Pool.independent(
        members
    ), f"model = {toml({'type': 'independent', 'members': listed})}"


def of_fit(random: Random, stem: Path) -> tuple[rs.Pool, str]:
    fit = rs.fit(listing(random, 48, 6), severity="gamma")
    return fit.pool, fit.save(stem.with_suffix(".toml"))[0].read_text().partition("[model]")[2]


class Mix:
    """Two pools under the same drawn terms: as files with `flags`, and as Python makes them."""

    def __init__(self, random: Random, draw: Any, folder: Path) -> None:
        layers = [own for own in LAYERS if random.random() < 0.5]
        name = random.choice(["euler:wang", "holistic:wang", "proportional", "quota", "blend"])
        rule = {"name": name, "exposures": [1, 2, 3, 4], "outside": "proportional"}
        rule |= {"parts": PARTS} if name == "blend" else {}
        fund = {"opening": 5, "contribution": 12, "interest": 0.05, "ceiling": 40}
        offered = {"without": "a", random.choice(["by", "through"]): "side"}
        steps = {key: value for key, value in offered.items() if random.random() < 0.4}
        self.flags = [flag(*own) for own in {**steps, "groups": "sides.csv", "draws": 4096}.items()]
        pd.Series(SIDES, name="side").to_csv(folder / "sides.csv", index_label="member")
        self.folder, self.pools = folder, []
        for stem in ("old", "new"):
            pool, model = draw(random, folder / stem)
            terms = f"layers = {toml(layers)}\nrule = {toml(rule)}\nfund = {toml(fund)}\n"
            (folder / f"{stem}.toml").write_text(terms + "[model]" * (draw is of_fit) + model)
            pool = pool.with_layers(layers).with_rule(**rule, draws=4096).with_fund(**fund)
            pool = pool.with_groups({"side": SIDES})
            for key, value in steps.items():
                pool = getattr(pool, key)(value)
            self.pools.append(pickle.loads(pickle.dumps(pool)))

    def both(self, call: Callable[[rs.Pool], Any], *words: str) -> Iterator[tuple[Any, Any]]:
        """Python's answer and the command's, unless both refuse."""
        line = [sys.executable, "-m", "riskshare", *words, *self.flags, "--format=json"]
        printed = subprocess.run(line, cwd=self.folder, capture_output=True, check=False)
        try:
            found = call(self.pools[1])
        except rs.Error as error:
            assert printed.returncode == 1 and str(error)[-30:] in printed.stderr.decode(), line
            return
        assert printed.returncode == 0, (line, printed.stderr)
        yield found, json.loads(printed.stdout)


def agree(table: Any, rows: list[dict[str, Any]], *keys: str) -> bool:
    return all(list(table[key]) == [row[key] for row in rows] for key in keys)


def shares(rows: list[dict[str, Any]]) -> list[Decimal]:
    return [Decimal(row["share"]) for row in rows]


@pytest.mark.filterwarnings("ignore::riskshare.RiskshareWarning")
@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        (draw, k)
        for draw, count in [(of_claims, 8), (of_compounds, 4), (of_fit, 2)]
        for k in range(count)
    ],
)
def test_they_agree_under_layers_groups_and_a_fund(draw: Any, seed: int, tmp_path: Path) -> None:
    random = Random(f"{draw.__name__} {seed}")
    mix, claims, answered = Mix(random, draw, tmp_path), listing(random, 24, 3), []
    year = claims[claims.period == 1].drop(columns="period")
    claims.to_csv(tmp_path / "claims.csv", index=False)
    year.to_csv(tmp_path / "year.csv", index=False)
    old, layer = mix.pools[0], random.choice([*mix.pools[1].layers, "rest", "gross"])
    last = {name: 12 / len(old.members) for name in old.members[1:]}
    pd.Series(last, name="share").to_csv(tmp_path / "last.csv", index_label="member")

    for found, printed in mix.both(
        lambda pool: pool.contributions(0.8), "allocate", "new.toml", "--layer=all", "--level=0.8"
    ):
        answered.append(found.shares.tolist() == printed["results"][0]["shares"])
    for found, printed in mix.both(
        lambda pool: pool.layer(layer).rule(previous=last, max_change=0.1).share(12),
        *f"share new.toml --layer={layer} --total=12 --previous=last.csv --max-change=0.1".split(),
    ):
        answered.append(found.shares.tolist() == printed["results"][0]["shares"])
    for found, printed in mix.both(
        lambda pool: pool.settle(year), "settle", "new.toml", "--claims=year.csv"
    ):
        answered.append(found.shares == shares(printed["members"]))
    for found, printed in mix.both(
        lambda pool: pool.books(claims), "settle", "new.toml", "--claims=claims.csv"
    ):
        rows = [(Decimal(own["fund"]), shares(own["members"])) for own in printed["periods"]]
        answered.append([(bill.fund, bill.shares) for bill in found] == rows)
    for found, printed in mix.both(
        lambda pool: pool.rule().fund(3), "fund", "new.toml", "--years=3"
    ):
        answered.append(agree(found.years, printed["years"], "year", "ruin", "expected_fund"))
        answered.append(agree(found.members, printed["members"], "member", "expected_calls"))
    for found, printed in mix.both(
        lambda pool: rs.explain(old, pool, level=0.8, layer="all"),
        *["explain", "old.toml", "new.toml", "--layer=all", "--level=0.8"],
    ):
        answered.append(agree(found, printed["members"], "member", "old", "risk", "new"))
    assert all(answered) and len(answered) >= 4, (mix.flags, answered)
