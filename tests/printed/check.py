"""Runs printed formulas in their own tools, and compares them with `riskshare share`.

Usage: check.py RISKSHARE. It needs scipy, pdflatex and LibreOffice.
"""

import csv
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

NAMES = r"""names = ["=1+1", "R&D_{50%} \\ é", "say \"no\""]"""
ELLIPTICAL = f"{NAMES}\nmean = [10, 20, 5]\ncovariance = [[4, 1, -0.5], [1, 9, 2], [-0.5, 2, 6]]"
FAR = [-150.0, -4.0, 0.0, 33.0, 50.0, 215.0, 3000.0]
GAMMA = "{ name = 'a', law = 'gamma', shape = 5, scale = 1 }"
COUNTS = """{ name = 'b', law = 'poisson', mean = 4 },
    { name = 'c', law = 'negative-binomial', size = 2, mean = 3 },
    { name = 'd', law = 'binomial', trials = 9, probability = 0.3 },
    { name = 'e', law = 'discrete', values = [0, 2], probabilities = [0.7, 0.3] },
    { name = 'f', law = 'inverse-gaussian', mean = 1, shape = 4 }, { name = 'g', law = 'uniform', min = 0, max = 2 },
    { name = 'h', law = 'compound', frequency = { law = 'poisson', mean = 2 }, severity = { law = 'exponential', mean = 1 } }"""
TAILS = """{ name = 'b', law = 'lognormal', meanlog = 0, sdlog = 0.2 },
    { name = 'c', law = 'weibull', shape = 1.5, scale = 2 }, { name = 'd', law = 'pareto', shape = 60, scale = 9 },
    { name = 'e', law = 'exponential', mean = 2 }, { name = 'f', law = 'uniform', min = 0, max = 2 }"""
ELLIPTICAL_RULES = [
    "euler:wang",
    "squared",
    "squared:tail",
    "absolute",
    "holistic:tvar",
    "proportional",
]
BY_CUMULANTS = ["weighted:esscher", "euler:exponential"]
POOLS = [
    (f"type = 'normal'\n{ELLIPTICAL}", [*ELLIPTICAL_RULES, "euler:exponential"], FAR),
    (
        f"type = 'normal'\n{ELLIPTICAL.replace('10, 20, 5', '1e6, 3e6, 1')}",
        ["euler:exponential"],
        [-5.0, 4e6, 9e6],
    ),
    (f"type = 'laplace'\n{ELLIPTICAL}", ["squared:tail", "euler:exponential"], FAR),
    (f"type = 'student-t'\ndof = 4.5\n{ELLIPTICAL}", ["squared:tail"], [*FAR, 1e40]),
    (f"type = 'student-t'\ndof = 300\n{ELLIPTICAL}", ["squared:tail"], FAR),
    (
        f"type = 'independent'\nmembers = [{GAMMA}, {COUNTS}]",
        BY_CUMULANTS,
        [0.01, 15.0, 30.0, 400.0],
    ),
    (f"type = 'independent'\nmembers = [{TAILS}]", ["absolute"], [0.05, 9.0, 80.0, 3000.0]),
    (f"type = 'independent'\nmembers = [{TAILS}, {GAMMA}]", ["absolute"], [0.05, 9.0, 3000.0]),
]
TOLERANCE = 1e-10


def run(*words: object, folder: Path | None = None) -> str:
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, cwd=folder, check=False
    )
    if done.returncode:
        raise ValueError(done.stderr + done.stdout[-1500:])
    return done.stdout


def by_python(module: str, totals: list[float], _: Path) -> Iterator[list[float]]:
    scope: dict[str, Any] = {}
    exec(module, scope)  # noqa: S102
    return map(scope["shares"], totals)


def by_spreadsheet(
    cells: str, totals: list[float], folder: Path, levels: list[float], members: int
) -> Iterator[list[float]]:
    """One sheet a total. Where a cell is left for Goal Seek, it gets riskshare's own level."""
    for k, total in enumerate(totals):
        rows = [line.split("\t") for line in cells.splitlines()]
        rows[0][1] = repr(total)
        for row in rows:
            row[1:2] = (
                [repr(levels[k])] if row[0] in ("theta", "z") and row[1][0] != "=" else row[1:2]
            )
        (folder / f"{k}.csv").write_text("\n".join(map("\t".join, rows)))
    options = [
        "--infilter=CSV:9,,76,1,,1033,,,,,,,true",
        "--convert-to",
        "csv:Text - txt - csv (StarCalc):9,,76,1,,1033,,,false",
    ]
    run(
        "soffice",
        "--headless",
        *options,
        "--outdir",
        "out",
        *(f"{k}.csv" for k in range(len(totals))),
        folder=folder,
    )
    for k in range(len(totals)):
        rows = list(
            csv.reader((folder / f"out/{k}.csv").open(), "excel-tab", quoting=csv.QUOTE_NONE)
        )
        yield [
            float("inf" if row[1].startswith(("#", "Err")) else row[1]) for row in rows[-members:]
        ]


def check(pool: Path, rule: str, totals: list[float]) -> str:
    """Prints the errors, and returns the LaTeX."""

    def riskshare(command: str, *options: str) -> str:
        return run(sys.argv[1], command, pool, "--rule", rule, *options)

    answers = json.loads(riskshare("share", "--format=json", *(f"--total={s}" for s in totals)))[
        "results"
    ]
    levels = [answer["level"] for answer in answers]
    if rule == "absolute" and "lognormal" in pool.read_text():
        # The first member is lognormal, so its share gives the probit of the level.
        levels = [math.log(answer["shares"][0]) / 0.2 for answer in answers]
    members = len(answers[0]["shares"])
    tools: dict[str, Callable[[str, list[float], Path], Iterator[list[float]]]] = {
        "python": by_python,
        "spreadsheet": lambda cells, totals, folder: by_spreadsheet(
            cells, totals, folder, levels, members
        ),
    }
    for notation, tool in tools.items():
        try:
            printed = riskshare("formula", "--as", notation)
        except ValueError as refusal:
            assert "spreadsheets lack" in str(refusal)
            continue
        for answer, found in zip(answers, tool(printed, totals, pool.parent), strict=True):
            size = sum(map(abs, answer["shares"])) or 1
            error = max(abs(a - b) for a, b in zip(found, answer["shares"], strict=True)) / size
            if not error <= TOLERANCE:
                FAILURES.append(
                    f"{rule} as {notation} at {answer['total']} is off by {error:.1e}: {pool.read_text()[8:40]!r}"
                )
    return riskshare("formula", "--as", "latex") + riskshare(
        "formula", "--as", "latex", "--symbols"
    )


FAILURES: list[str] = []

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        pool, latex = Path(scratch, "pool.toml"), ""
        for model, rules, totals in POOLS:
            pool.write_text(f"[model]\n{model}\n")
            latex += "".join(check(pool, rule, totals) for rule in rules)
        preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
        Path(scratch, "all.tex").write_text(f"{preamble}\n{latex}\\end{{document}}\n")
        run("pdflatex", "-halt-on-error", "all.tex", folder=Path(scratch))
    sys.exit("\n".join(FAILURES) or 0)
