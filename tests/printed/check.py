"""Runs printed formulas in their own tools, and compares them with `riskshare share`.

Usage: check.py RISKSHARE. It needs scipy and sympy, and uses pdflatex and LibreOffice if it finds
them.
"""

import csv
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mpmath as mp
import sympy as sp
from pools import POOLS, Pool

TOLERANCE = 1e-10
MOST_OPERATIONS = 600
# What a formula may say that a notation does not have.
REFUSALS = ("spreadsheets lack", "Bessel")


def run(*words: object, folder: Path | None = None) -> str:
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, cwd=folder, check=False
    )
    if done.returncode:
        raise ValueError(done.stderr + done.stdout[-1500:])
    return done.stdout


class Case(NamedTuple):
    pool: Pool
    rule: str
    folder: Path

    def riskshare(self, command: str, *options: str, twin: bool = False) -> str:
        path = self.folder / "pool.toml"
        path.write_text(self.pool.text(twin))
        return run(sys.argv[1], command, path, "--rule", self.rule, *options)

    def answers(self, twin: bool = False) -> Any:
        totals = self.pool.totals[:1] if twin else self.pool.totals
        options = (f"--total={total}" for total in totals)
        return json.loads(self.riskshare("share", "--format=json", *options, twin=twin))

    def module(self, notation: str, twin: bool = False) -> dict[str, Any]:
        scope: dict[str, Any] = {}
        exec(self.riskshare("formula", "--as", notation, twin=twin), scope)  # noqa: S102
        return scope

    def failure(self, problem: str) -> str:
        return f"{self.rule} {problem}: {self.pool.text()[8:90]!r}"

    def compare(self, notation: str, answer: Any, found: list[float]) -> Iterator[str]:
        size = sum(map(abs, answer["shares"])) or 1
        errors = [abs(a - b) / size for a, b in zip(found, answer["shares"], strict=True)]
        if not all(error <= TOLERANCE for error in errors):
            yield self.failure(f"as {notation} at {answer['total']} is off by {max(errors):.1e}")


def by_python(case: Case) -> Iterator[str]:
    shares = case.module("python")["shares"]
    for answer in case.answers()["results"]:
        yield from case.compare("Python", answer, shares(answer["total"]))


def by_sympy(case: Case) -> Iterator[str]:
    """The pool's expressions, with its twin's numbers, must give the twin's shares."""
    module, answer = case.module("sympy"), case.answers(twin=True)["results"][0]
    numbers = case.module("sympy", twin=True)["parameters"] | {module["s"]: answer["total"]}
    if numbers.keys() != {*module["parameters"], module["s"]}:
        yield case.failure("has other symbols on a twin pool")
    numbers = {symbol: sp.Float(value, 40) for symbol, value in numbers.items()}
    if (theta := module["theta"]) is not None:
        equation, start = module["equation"].xreplace(numbers), answer["level"] or 0.1
        steps = (start, start * (1 + 1e-9))
        root = mp.findroot(lambda x: equation.xreplace({theta: sp.Float(x, 40)}).evalf(40), steps)
        numbers[theta] = sp.Float(root, 40)
    found = [float(sp.sympify(share).xreplace(numbers).evalf(30)) for share in module["shares"]]
    yield from case.compare("sympy", answer, found)


def adds_up(case: Case) -> bool:
    """Whether algebra alone shows that the shares add up to s, where the equation holds."""
    module = case.module("sympy")
    excess = sum(module["shares"]) - module["s"] - (module["equation"] or 0)
    # The identities are rational, so functions and roots can stand as unknowns of their own.
    roots = [power for power in excess.atoms(sp.Pow) if not power.exp.is_Integer]
    opaque = excess.atoms(sp.Function, sp.Piecewise) | {
        root for root in roots if root.has(module["s"], *filter(None, [module["theta"]]))
    }
    excess = excess.xreplace({part: sp.Dummy() for part in opaque})
    parts, (short,) = sp.cse(excess)
    # Undoing the common parts one at a time finds the cancellation before the terms multiply.
    for name, part in [(None, None), *reversed(parts)]:
        short = sp.expand(sp.numer(sp.together(short.xreplace({name: part} if name else {}))))
        if short == 0:
            return True
        if sp.count_ops(short) > MOST_OPERATIONS:
            break
    # Too long to multiply out, so the identity is tried at a point with no pattern.
    symbols = sorted(excess.free_symbols, key=str)
    point = {symbol: sp.sqrt(sp.Float(sp.prime(k + 9), 80)) for k, symbol in enumerate(symbols)}
    return bool(abs(excess.xreplace(point).evalf(80)) < 1e-60)


def by_spreadsheet(cases: list[Case], folder: Path) -> Iterator[str]:
    """One sheet a total, in which nothing but that total is touched."""
    sheets: list[tuple[Case, list[str], Any]] = []
    for case in cases:
        try:
            cells = case.riskshare("formula", "--as", "spreadsheet")
        except ValueError as refusal:
            assert any(reason in str(refusal) for reason in REFUSALS), refusal
            continue
        answers = case.answers()
        for answer in answers["results"]:
            rows = [line.split("\t") for line in cells.splitlines()]
            rows[0][1] = repr(answer["total"])
            (folder / f"{len(sheets)}.csv").write_text("\n".join(map("\t".join, rows)))
            sheets.append((case, answers["members"], answer))
    options = [
        "--infilter=CSV:9,,76,1,,1033,,,,,,,true",
        "--convert-to",
        "csv:Text - txt - csv (StarCalc):9,,76,1,,1033,,,false",
    ]
    files = (f"{k}.csv" for k in range(len(sheets)))
    run("soffice", "--headless", *options, "--outdir", "out", *files, folder=folder)
    for k, (case, members, answer) in enumerate(sheets):
        lines = (folder / f"out/{k}.csv").read_text().splitlines()
        rows = list(csv.reader(lines[-len(members) :], "excel-tab", quoting=csv.QUOTE_NONE))
        # A name that could run as a formula is guarded by an apostrophe.
        if [row[0] for row in rows] != [f"'{name}" if name[0] == "=" else name for name in members]:
            yield case.failure(f"labels its members {[row[0] for row in rows]}")
        numbers = [float("inf" if row[1].startswith(("#", "Err")) else row[1]) for row in rows]
        yield from case.compare("cells", answer, numbers)


def by_latex(cases: list[Case], folder: Path) -> Iterator[str]:
    styles = [[], ["--symbols"], ["--digits=17"]]
    pages = (case.riskshare("formula", "--as=latex", *style) for case in cases for style in styles)
    preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (folder / "all.tex").write_text("\n".join([preamble, *pages, r"\end{document}"]))
    log = run("pdflatex", "-halt-on-error", "all.tex", folder=folder)
    yield from (line for line in log.splitlines() if line.startswith(r"Overfull \hbox"))


def failures(folder: Path) -> Iterator[str]:
    cases = [Case(pool, rule, folder) for pool in POOLS for rule in pool.rules]
    for case in cases:
        yield from by_python(case)
        yield from by_sympy(case)
        # That of two gammas rests on a recurrence of Kummer's function.
        if "hyper(" not in case.riskshare("formula", "--as=sympy") and not adds_up(case):
            yield case.failure("is not proved to add up")
    for tool, check in [("soffice", by_spreadsheet), ("pdflatex", by_latex)]:
        if shutil.which(tool):
            yield from check(cases, folder)
        else:
            print(f"{tool} is not installed, so that notation is not checked", file=sys.stderr)


if __name__ == "__main__":
    mp.mp.dps = 30
    with tempfile.TemporaryDirectory() as scratch:
        found = list(failures(Path(scratch)))
    sys.exit("\n".join(found) or None)
