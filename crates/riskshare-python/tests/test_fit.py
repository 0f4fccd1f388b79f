"""Fitting, against closed forms, scipy and the command."""

import json
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import riskshare as rs

SCHOOLS: dict[str, Any] = {"member": "District", "period": "Year", "loss": "Paid"}
SCHOOLS |= {"exposure": "Value", "deductible": "Deductible", "trend": 0.04}


@pytest.fixture
def claims() -> pd.DataFrame:
    """Every member has 20 claims in each period."""
    sizes = np.random.default_rng(5).lognormal(3, 0.7, 240)
    rows = np.arange(240)
    return pd.DataFrame(
        {"member": np.resize(["a", "b", "c"], 240), "period": rows // 60, "loss": sizes}
    )


def test_claims_from_the_ground_up(claims: pd.DataFrame) -> None:
    logs = np.log(claims.loss * 1.1 ** (4 - claims.period)).to_numpy()
    fit = rs.fit(claims, severity="lognormal", trend=0.1)
    table = fit.parameters.to_pandas().set_index("parameter")
    assert list(table.loc["severity meanlog"]) == approx([logs.mean(), logs.std() / np.sqrt(240)])
    assert table.estimate["severity sdlog"] == approx(logs.std())
    assert table.estimate["rate of all"] == approx(20) and table.estimate["shape"] == np.inf
    mean = 20 * np.exp(logs.mean() + logs.var() / 2)
    assert fit.pool.means == approx([mean] * 3) and fit.members["expected_loss"] == approx(
        [mean] * 3
    )
    assert list(fit.periods["claims"]) == [60] * 4 and "lognormal" in repr(fit)

    likelihood = stats.gamma(*stats.gamma.fit(claims.loss, floc=0)).logpdf(claims.loss).sum()
    tried = rs.fit(claims).candidates.to_pandas().set_index("law")
    assert tried.aic["gamma"] == approx(4 - 2 * likelihood)
    dated = claims.assign(day=pd.to_datetime((claims.period + 2020).astype(str) + "-03-01"))
    for frame in (dated, pl.from_pandas(dated).with_columns(pl.col("day").cast(pl.Date))):
        assert list(rs.fit(frame, date="day").periods["period"]) == [2020, 2021, 2022, 2023]


def test_credibility_with_equal_exposures() -> None:
    table = np.random.default_rng(2).gamma(9, [1, 2, 3, 4], (6, 4))
    rows = [(member, period, loss) for (period, member), loss in np.ndenumerate(table)]
    fit = rs.fit(pd.DataFrame(rows, columns=["member", "period", "loss"]), model="credibility")
    within = table.var(0, ddof=1).mean()
    between = table.mean(0).var(ddof=1) - within / 6
    z = 6 / (6 + within / between)
    assert fit.parameters["estimate"] == approx([table.mean(), between, within])
    assert fit.pool.means == approx(z * table.mean(0) + (1 - z) * table.mean())
    with pytest.raises(rs.Error, match="no `candidates`"):
        _ = fit.candidates


def test_elliptical_pools() -> None:
    table = stats.multivariate_t([5, 9], [[2, 1], [1, 3]], 4, seed=1).rvs(500)
    fit = rs.fit(table, model="normal")
    assert fit.estimates["covariance"] == approx(np.cov(table.T))
    assert fit.members["standard_error"] == approx(stats.sem(table))
    slopes = np.cov(table.T).sum(1) / np.cov(table.T).sum()
    assert fit.pool.rule("euler:wang").slopes(20) == approx(slopes)

    found = rs.fit(pd.DataFrame(table, columns=["x", "y"]), model="student-t").estimates

    def likelihood(dof: float) -> float:
        return stats.multivariate_t(found["mean"], found["scale"], dof).logpdf(table).sum()

    assert found["log_likelihood"] == approx(likelihood(found["dof"])) and found["names"] == [
        "x",
        "y",
    ]
    assert all(likelihood(found["dof"] + step) < found["log_likelihood"] for step in (-0.05, 0.05))


def test_frames_files_and_the_command_agree(examples: Path, tmp_path: Path) -> None:
    paths = [examples / "schools" / name for name in ("claims.csv", "exposures.csv")]
    flags = [f"--{key}={value}" for key, value in SCHOOLS.items()]
    flags += ["--class=Kind", "--class-sizes", "--for=2025", "--format=json", "--output=pool.toml"]
    line = [sys.executable, "-m", "riskshare", "fit", paths[0], "--members", paths[1], *flags]
    printed = json.loads(subprocess.run(line, cwd=tmp_path, capture_output=True, check=True).stdout)
    (tmp_path / "own").mkdir()
    for read in (str, pd.read_csv, pl.read_csv):
        fit = rs.fit(*map(read, paths), **SCHOOLS, class_="Kind", class_sizes=True, for_period=2025)
        stored = pickle.dumps(fit)
        fit = pickle.loads(stored)
        assert str(examples).encode() not in stored
        assert all(
            fit.estimates[key] == printed[key] for key in ("severity", "frequency", "actual")
        )
        written = fit.save(tmp_path / "own" / "pool.toml")
        assert [own.read_text() for own in written] == [
            (tmp_path / own.name).read_text() for own in written
        ]
    pool = pickle.loads(pickle.dumps(fit.pool))
    assert pool.means.tolist() == rs.Pool.read(tmp_path / "pool.toml").means.tolist()
    exposures = fit.members["exposure"]
    assert pool.rule("pro-rata", exposures="exposure").share(1).shares == approx(
        exposures / exposures.sum()
    )
    page = fit.report(tmp_path / "fit.html", title="Ours & theirs")
    assert "<h1>Ours &amp; theirs</h1>" in page and (tmp_path / "fit.html").read_text() == page


def test_an_input_is_never_replaced(claims: pd.DataFrame, tmp_path: Path) -> None:
    claims.to_csv(path := tmp_path / "pool-members.csv", index=False)
    fit, before = rs.fit(path), path.read_text()
    for write in (lambda: fit.save(tmp_path / "pool.toml"), lambda: fit.report(path)):
        with pytest.raises(rs.FileError):
            write()
    assert path.read_text() == before and list(tmp_path.iterdir()) == [path]


def test_warnings_and_refusals(claims: pd.DataFrame) -> None:
    heavy = claims.assign(loss=np.exp(np.random.default_rng(1).uniform(0, 14, 240)))
    with pytest.warns(rs.RiskshareWarning) as seen:
        fit = rs.fit(heavy, severity="lognormal")
    assert [str(own.message) for own in seen] == fit.warnings and seen[0].filename == __file__
    members = claims[["member", "period"]].drop_duplicates().assign(size=2.0)
    negative = claims.assign(loss=claims.loss.where(claims.index != 7, -1))
    for tables, keys, message in [
        ([negative], {}, r"`losses`, row 8 \(index 7\).*`b`"),
        ([claims, members[1:]], {}, "`a`.*`skip_unmatched=`"),
        ([claims, members], {"exposure": "sise"}, "`members`.*`sise`"),
        ([claims], {"class_": "kind"}, "`class_=`.*`members=`"),
        ([claims], {"model": "normal", "for_period": 3}, "`for_period=`"),
        ([claims], {"trend": np.nan}, "trend"),
        ([claims], {"expsure": "size"}, "expsure"),
    ]:
        with pytest.raises(rs.Error, match=message):
            rs.fit(*tables, **keys)
    assert rs.fit(claims, members[1:], skip_unmatched=True).estimates["claims"] == 220
