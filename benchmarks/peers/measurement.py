"""Timing methods on the soliton, side by side."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from peers.methods import Method, Settings
from peers.soliton import Run, Soliton
from timing import best_times

SECONDS = 2
TURNS = 25  # many short turns, so that each method meets a quiet spell


@dataclass(frozen=True)
class Measurement:
    method: Method
    settings: Settings
    error: float
    seconds: float
    compile_seconds: float


def first_call(method: Method, settings: Settings, stretch: int) -> tuple[Run, float, float]:
    """The prepared run, its error, and the seconds that preparing and calling it took."""
    soliton = Soliton(settings.nodes, stretch)
    method.load()  # importing is not compiling
    began = time.perf_counter()
    run = method.prepare(soliton, settings)
    last_u = run()
    elapsed = time.perf_counter() - began
    return run, soliton.error(last_u), elapsed


def measure(
    entries: Sequence[tuple[Method, Settings]], stretch: int = 1, seconds: float = SECONDS, turns: int = TURNS
) -> list[Measurement]:
    firsts = [first_call(method, settings, stretch) for method, settings in entries]
    times = best_times([run for run, _, _ in firsts], seconds, turns)
    return [
        Measurement(method, settings, error, best, max(first - best, 0))
        for (method, settings), (_, error, first), best in zip(entries, firsts, times, strict=True)
    ]
