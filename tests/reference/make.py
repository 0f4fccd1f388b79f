"""Writes the reference values beside this script. It needs mpmath, and takes a few minutes."""

import json
from collections.abc import Iterable
from pathlib import Path

import closed_forms
import conditional
import engines
import functions
import mpmath as mp


def toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return f"'{value}'" if isinstance(value, str) else repr(value)


def write(name: str, rows: Iterable[object]) -> None:
    lines = ",\n".join(json.dumps(row, default=float) for row in rows)
    Path(__file__).with_name(f"{name}.json").write_text(f"[\n{lines}\n]\n")


def write_rules(name: str, cases: Iterable[closed_forms.Case]) -> None:
    """One line a pool and kind of case."""
    groups: dict[tuple[str, str], list[object]] = {}
    for kind, model, rule, total, shares in cases:
        groups.setdefault((kind, f"model = {toml(model)}"), []).append([rule, total, shares])
    write(name, ([*key, answers] for key, answers in groups.items()))


if __name__ == "__main__":
    mp.mp.dps = 60
    write("functions", ([name, list(map(float, x)), y] for name, x, y in functions.cases()))
    write_rules("closed_forms", closed_forms.cases())
    write_rules("conditional", conditional.cases())
    write_rules("engines", engines.cases())
