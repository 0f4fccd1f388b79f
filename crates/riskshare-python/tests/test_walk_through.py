"""The walk-through runs as it is written, and the figures on its page are what it prints."""

import math
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

FIGURE = re.compile(r"-?\d[\d,]*\.\d+")


@pytest.fixture
def page(examples: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> str:
    monkeypatch.chdir(shutil.copytree(examples / "schools", tmp_path / "schools"))
    return (examples.parent / "walk-through.md").read_text(encoding="utf-8")


def blocks(text: str, kind: str) -> str:
    return "\n".join(re.findall(rf"```{kind}\n(.*?)```", text, re.DOTALL))


def figures(text: str) -> list[float]:
    return [float(own.replace(",", "")) for own in FIGURE.findall(text)]


def lacking(wanted: list[float], found: list[float]) -> list[float]:
    """What the engines compute is known to 1e-6 of its size, and a chance is printed to 1e-6."""
    return [
        a for a in wanted if not any(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-6) for b in found)
    ]


def check_pages() -> None:
    board, own = (
        Path(f"{name}.html").read_text(encoding="utf-8") for name in ("board", "birch-bay")
    )
    assert "Contributions for 2026" in board and "Birch Prairie" in board and "west" in board
    assert "646,14" in board and "646,14" in own and "Alder Bay" not in own


@pytest.mark.skipif(os.name != "posix", reason="the page's commands are for a POSIX shell")
def test_the_commands(page: str) -> None:
    command = f'riskshare() {{ {shlex.quote(sys.executable)} -m riskshare "$@"; }}\n'
    steps = page.split("\n## ")[1:]
    for step in steps:
        script = command + blocks(step, "sh")
        ran = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, check=False)
        assert ran.returncode == 0 and "warning" not in ran.stderr, ran.stderr
        assert not lacking(figures(blocks(step, "text")), figures(ran.stdout)), ran.stdout
    assert len(steps) == 7
    check_pages()


def test_the_python(page: str) -> None:
    Path("page.py").write_text(blocks(page, "python"), encoding="utf-8")
    made = runpy.run_path("page.py")
    found = [
        made["fit"].candidates["aic"][0],
        made["contributions"].total,
        made["fund"].years["ruin"][-1],
        made["fund"].least_opening.value,
        float(made["bill"]["Alder Bay"].call),
        made["moves"].figure("Birch Bay", "new").value,
    ]
    assert not lacking(found, figures(blocks(page, "text")))
    check_pages()


def test_the_data_is_what_its_script_makes(page: str) -> None:
    tables = {path: path.read_text() for path in Path().glob("*.csv")}
    for path in tables:
        path.unlink()
    runpy.run_path("draw.py", run_name="__main__")
    assert tables and all(
        path.read_text() == text and path.name in page for path, text in tables.items()
    )
