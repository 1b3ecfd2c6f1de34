"""Solitons of the modified Korteweg-de Vries equation. Running them needs neither a compiler nor sympy."""

import numpy as np

import conslaw

scheme = conslaw.load("mkdv/scheme", package="waves")


def soliton(speed: float = 1.0) -> conslaw.Problem:
    return conslaw.Problem(
        grid=conslaw.Grid(x=conslaw.Periodic(-30, 30, 300)),
        t_span=(0, 5),
        dt=0.05,
        exact={"u": lambda x, t: np.sqrt(6 * speed) / np.cosh(np.sqrt(speed) * (x - speed * t))},
    )
