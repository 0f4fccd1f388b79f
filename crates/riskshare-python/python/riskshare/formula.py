"""A rule's closed form."""

import re
from collections.abc import Callable
from types import ModuleType
from typing import Any


class Formula:
    """Every member's share as an expression in the total, perhaps up to one equation.

    >>> from riskshare import Pool
    >>> formula = Pool.normal([10, 20], [[4, 0], [0, 12]]).rule("euler:wang").formula()
    >>> module = formula.to_sympy()
    >>> module.shares[0].subs(module.parameters)
    s/4 + 5/2
    """

    def __init__(self, write: Callable[[str], str]) -> None:
        self._write = write

    def to_text(self) -> str:
        """The mathematics, in Unicode."""
        return self._write("text")

    def to_latex(self) -> str:
        """The mathematics, for a document that loads amsmath."""
        return self._write("latex")

    def to_python(self) -> str:
        """The source of a module that defines `shares(total)` on math and scipy.special."""
        return self._write("python")

    def to_spreadsheet(self) -> str:
        """Tab-separated cells to paste at A1. The total goes in B1."""
        return self._write("spreadsheet")

    def to_sympy(self) -> Any:
        """A module with `s`, `parameters`, `shares`, `theta`, `equation`, and the `named_shares` in
        terms of the `definitions`. It needs sympy."""
        module = ModuleType("formula")
        exec(self._write("sympy"), module.__dict__)  # noqa: S102 (the core wrote it)
        return module

    def __repr__(self) -> str:
        return self.to_text().rstrip()

    def _repr_latex_(self) -> str:
        # A notebook takes one environment.
        displays = re.findall(
            r"\\begin\{align\*\}\n(.*?)\n\\end\{align\*\}", self.to_latex(), re.DOTALL
        )
        lines = " \\\\\n".join(displays)
        return f"$$\\begin{{aligned}}\n{lines}\n\\end{{aligned}}$$"
