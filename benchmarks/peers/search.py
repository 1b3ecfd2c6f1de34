"""Finding the settings at which a method reaches an error soonest."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from conslaw import ConvergenceError

from peers.methods import Method, Options, Settings
from peers.soliton import Soliton
from timing import best_times

NODE_FACTORS = np.geomspace(1.25, 0.6, 37)
STRIDE = 1.12
MISSES = 4  # errors in space and time can cancel, so a coarser grid may succeed where a finer one fails
FINALISTS = 8


def error_of(method: Method, settings: Settings) -> float:
    """Infinite if the run fails, as it may with too few steps."""
    soliton = Soliton(settings.nodes)
    run = method.prepare(soliton, settings)
    with warnings.catch_warnings(action="ignore"):
        try:
            error = soliton.error(run())
        except (ConvergenceError, RuntimeError):
            return math.inf
    return error if error < 1 else math.inf


def least_effort(error_at: Callable[[int], float], target: float, guess: int) -> int | None:
    """None if the error levels off above the target, because the grid is too coarse."""
    high = guess
    while error_at(high) > target:
        more = math.ceil(high * STRIDE)
        if more > 8 * guess or 0.99 * error_at(high) < error_at(more) < 1.01 * error_at(high):
            return None
        high = more
    while (low := int(high / STRIDE)) and error_at(low) <= target:
        high = low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if error_at(middle) <= target else (middle, high)
    return high


def frontier(method: Method, options: Options, target: float, start: Settings) -> Iterator[Settings]:
    """The least effort on each grid, from the finest down to the last that can reach the target."""
    counts = {count for factor in NODE_FACTORS for count in method.counts_near(round(factor * start.nodes))}
    guess, misses = start.effort, 0
    for nodes in sorted(counts, reverse=True):
        error_at = cache(lambda effort, nodes=nodes: error_of(method, Settings(nodes, effort, options)))
        effort = least_effort(error_at, target, guess)
        if effort is not None:
            guess, misses = effort, 0
            yield Settings(nodes, effort, options)
        elif (misses := misses + 1) == MISSES:
            return


def ranked(method: Method, candidates: list[Settings], seconds: float, turns: int) -> list[tuple[float, Settings]]:
    times = best_times([method.prepare(Soliton(each.nodes), each) for each in candidates], seconds, turns)
    return sorted(zip(times, candidates, strict=True), key=lambda pair: pair[0])


def cheapest(method: Method, target: float, start: Settings) -> list[tuple[float, Settings]]:
    """The best few settings around `start`, with their seconds, quickest first."""
    candidates = [each for options in method.variants for each in frontier(method, options, target, start)]
    finalists = [each for _, each in ranked(method, candidates, 0.1, turns=3)[:FINALISTS]]
    # An implicit method may gain from more steps than it needs, since each then takes fewer iterations.
    eased = [replace(each, effort=math.ceil(each.effort * factor)) for each in finalists[:2] for factor in (1.07, 1.2)]
    finalists += [each for each in eased if error_of(method, each) <= target]
    return ranked(method, finalists, 0.5, turns=5)
