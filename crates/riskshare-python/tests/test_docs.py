"""The examples in the docstrings, the README and the manual."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import riskshare as rs

MODULES = [found.name for found in pkgutil.iter_modules(rs.__path__, "riskshare.")]


@pytest.mark.parametrize("name", ["riskshare", *MODULES])
def test_docstrings(name: str) -> None:
    assert doctest.testmod(importlib.import_module(name)).failed == 0


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_pages(examples: Path, page: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    blocks = re.findall(r"```python\n(.*?)```", (examples.parents[1] / page).read_text(), re.DOTALL)
    assert blocks
    monkeypatch.chdir(examples.parents[1])
    (tmp_path / "page.py").write_text("\n".join(blocks))
    runpy.run_path(str(tmp_path / "page.py"))


@pytest.mark.parametrize("script", ["frame_to_bill.py", "example_4_6.py"])
def test_scripts(examples: Path, script: str, capsys: pytest.CaptureFixture[str]) -> None:
    runpy.run_path(str(examples / script), run_name="__main__")
    assert capsys.readouterr().out
