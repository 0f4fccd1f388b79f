"""Seeded draws from models × terms × rules × options × engines: Python against the command.

Python makes each pool with its own constructors, and the command reads it from a file.
"""

import json
import subprocess
import sys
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
    for rule in rs.rules():
        random = Random(rule)
        pool, model = draw(random, tmp_path)
        (tmp_path / "pool.toml").write_text(f"model = {toml(model)}")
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
            found = pool.rule(rule, **options).share(total)
        except rs.Error:
            assert printed.returncode == 1, line
            continue
        assert found.shares.tolist() == json.loads(printed.stdout)["results"][0]["shares"], line
        answered += 1
    assert answered >= 36
