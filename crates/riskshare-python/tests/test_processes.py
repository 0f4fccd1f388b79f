"""Threads, signals and other processes."""

import _thread
import io
import multiprocessing
import threading
import time

import numpy as np
import pytest

import riskshare as rs


def first_share(rule: rs.Rule) -> float:
    return rule.share(5.0).shares[0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_rules_work_in_other_processes(losses: np.ndarray, method: str) -> None:
    rule = rs.Pool.from_scenarios(losses).rule("holistic:wang")
    expected = first_share(rule)
    with multiprocessing.get_context(method).Pool(1) as workers:
        assert workers.apply_async(first_share, [rule]).get(120) == expected


def test_long_work_frees_the_lock_and_stops_at_an_interrupt() -> None:
    table = np.random.default_rng(1).random((300_000, 16))
    pool = rs.Pool.from_scenarios(table)
    # Another Python thread sends it, into minutes of sorting.
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        pool.rule("shapley:wang").share(9.0)
    assert pool.rule("euler:wang").share(table.sum(axis=1).mean()).shares == pytest.approx(
        table.mean(axis=0)
    )


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_a_clock_on_a_terminal_alone(
    losses: np.ndarray, monkeypatch: pytest.MonkeyPatch, is_terminal: bool
) -> None:
    class Stream(io.StringIO):
        def isatty(self) -> bool:
            return is_terminal

    stream, pauses = Stream(), [1.5]

    def slow(level: float, survival: float) -> float:
        time.sleep(pauses.pop() if pauses else 0)
        return survival ** (1 / level - 1)

    monkeypatch.setattr("sys.stderr", stream)
    rs.Pool.from_scenarios(losses).rule("euler", distortion=slow).share(3.0)
    lines = stream.getvalue().split("\r")
    if is_terminal:
        assert lines[1].startswith("riskshare: working, ")
        assert lines[-2].isspace() and lines[-1] == ""
    else:
        assert lines == [""]
