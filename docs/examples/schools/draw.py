"""Writes the tables of a made-up property pool of school districts, beside this file.

No district and no claim is real. Every draw comes from `random.random`, whose sequence is the same
in every version of Python.
"""

import csv
import math
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from random import Random
from statistics import NormalDist

STEMS = "Alder Birch Cedar Elm Fox Heron Juniper Larch Maple Otter Pine Quail Willow"
ENDS = "Bay Bluff Creek Falls Grove Hill Lake Prairie Ridge Valley"
REGIONS = ["north", "east", "south", "west"]
# Each kind's usual insured value in millions, and its claims a year for each million.
KINDS = {"rural": (25, 0.05), "town": (60, 0.04), "city": (180, 0.055)}
FIRST, LAST, TREND = 2018, 2025, 0.04

random = Random(2025)


def lognormal(median: float, sigma: float) -> float:
    return median * math.exp(sigma * NormalDist().inv_cdf(random.random()))


def poisson(mean: float) -> int:
    count = 0
    while (mean := mean + math.log(random.random())) > 0:
        count += 1
    return count


def pick(choices: Sequence[str]) -> str:
    return choices[int(random.random() * len(choices))]


def tables() -> dict[str, Sequence[Sequence[object]]]:
    names = [" ".join(parts) for parts in product(STEMS.split(), ENDS.split())][:122]
    # After the last year of claims one district leaves, and two join.
    years = {name: range(FIRST, LAST + 2) for name in names}
    years[names[17]] = range(FIRST, LAST + 1)
    years |= {name: range(LAST + 1, LAST + 2) for name in names[120:]}
    weather = {year: lognormal(1, 0.12) for year in range(FIRST, LAST + 1)}
    claims: list[Sequence[object]] = [("District", "Year", "Paid", "Cause")]
    exposures: list[Sequence[object]] = [("District", "Year", "Kind", "Value", "Deductible")]
    regions: list[Sequence[object]] = [("member", "region")]
    for name in names:
        kind = pick(["rural"] * 5 + ["town"] * 4 + ["city"])
        value, rate = lognormal(KINDS[kind][0], 0.4), KINDS[kind][1] * lognormal(1, 0.45)
        deductible = 5000 if value > 100 else 2500 if value > 40 else 1000
        regions.append((name, pick(REGIONS)))
        for year in years[name]:
            value *= lognormal(1.01, 0.02)
            exposures.append((name, year, kind, round(value, 1), deductible))
            for _ in range(poisson(rate * value * weather[year]) if year in weather else 0):
                paid = lognormal(6000, 1.5) * (1 + TREND) ** (year - LAST) - deductible
                cause = pick(["water", "water", "wind", "hail", "fire", "vandalism"])
                if paid >= 0.01:
                    claims.append((name, year, f"{paid:.2f}", cause))
    latest = [("member", "loss"), *((row[0], row[2]) for row in claims if row[1] == LAST)]
    return {"claims": claims, "exposures": exposures, "regions": regions, f"claims-{LAST}": latest}


def write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    for stem, rows in tables().items():
        write(Path(__file__).with_name(f"{stem}.csv"), rows)
