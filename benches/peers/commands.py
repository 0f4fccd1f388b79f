"""Runs of the riskshare command, whose path is the first argument, timed against something else."""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from arrays import best


@dataclass
class Command:
    """A run of riskshare that remembers its output and its peak memory."""

    arguments: list[object]
    output: Path
    megabytes: float = 0.0

    def __call__(self) -> None:
        # GNU time is small, so the peak is the command's and not that of a forked Python.
        words = ["time", "--format=%M", sys.argv[1], *map(str, self.arguments)]
        with self.output.open("wb") as output:
            done = subprocess.run(words, stdout=output, stderr=subprocess.PIPE, check=True)
        self.megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6


def share(pool: Path, *options: object) -> Command:
    return Command(["share", pool, "--rule", "euler:wang", *options], pool.with_suffix(".out"))


def ratio(
    name: str, ours: Command, base: Callable[[], object], target: float, turns: int = 7
) -> None:
    seconds, against = best(turns, ours, base)
    verdict = "" if seconds <= target * against else " (missed)"
    cells = f"{seconds:.2f} s, {ours.megabytes:.0f} MB | {against:.2f} s | {seconds / against:.2f}"
    print(f"| {name} | {cells} | {target}{verdict} |", flush=True)
