"""The walk-through runs as it is written, and the figures on its page are what it prints."""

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
        assert set(FIGURE.findall(blocks(step, "text"))) <= set(FIGURE.findall(ran.stdout)), step
    assert len(steps) == 7
    check_pages()


def test_the_python(page: str) -> None:
    Path("page.py").write_text(blocks(page, "python"), encoding="utf-8")
    made = runpy.run_path("page.py")
    figures = [
        f"{made['fit'].candidates['aic'][0]:,.2f}",
        f"{made['contributions'].total:,.2f}",
        f"{made['fund'].years['ruin'][-1]:.6f}",
        f"{made['fund'].least_opening.value:,.2f}",
        str(made["bill"]["Alder Bay"].call),
        f"{made['moves'].figure('Birch Bay', 'new').value:,.2f}",
    ]
    assert set(figures) <= set(FIGURE.findall(blocks(page, "text")))
    check_pages()


def test_the_data_is_what_its_script_makes(page: str) -> None:
    tables = {path: path.read_text() for path in Path().glob("*.csv")}
    for path in tables:
        path.unlink()
    runpy.run_path("make.py", run_name="__main__")
    assert tables and all(
        path.read_text() == text and path.name in page for path, text in tables.items()
    )
