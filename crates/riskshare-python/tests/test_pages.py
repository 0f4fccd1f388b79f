"""The board's page and the members' statements."""

import pickle
from pathlib import Path

import pandas as pd
import pytest

import riskshare as rs

NAMES = ["Ash & Oak", "../birch"]


def pool(scale: float = 1) -> rs.Pool:
    """In `rest` the means are 1,000 and 3,000, and the larger total is 8,000."""
    rows = [[0, 0], [2100 * scale, 6100 * scale]]
    own = {"name": "own", "per": "member", "limit": 100 * scale, "paid_by": "member"}
    return rs.Pool.from_scenarios(rows, NAMES).with_layers([own]).with_rule("proportional")


def test_the_page_has_what_the_pool_has(tmp_path: Path) -> None:
    full = pool().with_groups({"shore": ["lake", "lake"]}).with_fund(opening=500)
    page = pickle.loads(pickle.dumps(full)).report(
        tmp_path / "page.html", level=0.9, since=pool(0.6), years=3
    )
    assert page == (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(own in page for own in ["2,000", "6,000", "Ash &amp; Oak", "lake", "fund", "3,600"])
    assert "6,100" in pool().layer("gross").report(total=8200)
    assert "3,333" in pool().rule().report(total=4444)


def test_a_statement_is_of_one_member(tmp_path: Path) -> None:
    found = pool().rule().statements(tmp_path / "letters", level=0.9)
    assert list(found) == NAMES and "6,000" in found["../birch"]
    assert "2,000" in found[NAMES[0]] and "birch" not in found[NAMES[0]]
    assert found[NAMES[0]] == pool().report(statement=NAMES[0], level=0.9)
    written = {own.read_text(encoding="utf-8") for own in (tmp_path / "letters").iterdir()}
    assert written == set(found.values()) and len(list(tmp_path.iterdir())) == 1

    table = pd.DataFrame(
        {"name": NAMES, "law": "gamma", "shape": 2, "scale": 3, "town": ["Elm", "Fir"]}
    )
    page = rs.Pool.independent(table, details=["town"]).report(statement=NAMES[1])
    assert "Fir" in page and "Elm" not in page


def test_refusals() -> None:
    with pytest.raises(rs.Error, match="`birch`"):
        pool().report(statement="birch")
    with pytest.raises(rs.Error, match="one of the two"):
        pool().report(level=0.9, total=10)
    with pytest.raises(rs.Error, match=r"`Pool\.read`"):
        pool().report(since="last.toml")
