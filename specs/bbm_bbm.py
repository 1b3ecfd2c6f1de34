"""The BBM-BBM system, for long waves over a bottom at any depth d(x), in units in which gravity is 1.

    η_t + ((d + η) v − d² η_xt/6)_x = 0,    v_t + (η + v²/2 − (d² v_t)_x/6)_x = 0.

η is the height of the surface, and v the velocity. The energy is the integral of (η² + (d + η) v²)/2.
"""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from conslaw import PDE, Grid, Periodic, Problem, Scheme

x, t = sp.symbols("x t")
eta, v, depth = sp.Function("eta")(x, t), sp.Function("v")(x, t), sp.Function("depth")(x)
discharge = (depth + eta) * v - depth**2 * eta.diff(x, t) / 6
head = eta + v**2 / 2 - (depth**2 * v.diff(t)).diff(x) / 6
bbm_bbm = PDE(
    [eta.diff(t) + discharge.diff(x), v.diff(t) + head.diff(x)],
    time=t,
    laws={"mass": (1, 0), "velocity": (0, 1), "energy": (head, discharge)},
    name="bbm_bbm",
)

# Over a varying bottom the energy needs the same difference throughout, so the stencil has five points.
(Eta, V), (m,) = bbm_bbm.grid_functions(), bbm_bbm.axes()
Discharge = (depth + Eta[0]) * V[0] - depth**2 * m.Dc(Eta[0].diff(t)) / 6
Head = Eta[0] + V[0] ** 2 / 2 - m.Dc(depth**2 * V[0].diff(t)) / 6
ec2 = Scheme(
    bbm_bbm,
    [Eta[0].diff(t) + m.Dc(Discharge), V[0].diff(t) + m.Dc(Head)],
    laws={"mass": (1, 0), "velocity": (0, 1), "energy": (Head, Discharge)},
)


def _pulse(x: NDArray[np.float64], t: float) -> NDArray[np.float64]:
    return np.asarray(1 / np.cosh(0.9**0.5 * (x - 2.5 * t)) ** 2)


# This is the one solitary wave that is known in closed form. It is a test, not a water wave: it dips below the bottom.
soliton = Problem(
    grid=Grid(x=Periodic(-20, 25, 1800)),
    t_span=(0, 1),
    dt=0.01,
    params={"depth": 1},
    exact={"eta": lambda x, t: 7.5 * _pulse(x, t) - 11.25 * _pulse(x, t) ** 2, "v": lambda x, t: 7.5 * _pulse(x, t)},
)

shoal = Problem(
    grid=Grid(x=Periodic(-60, 60, 1200)),
    t_span=(0, 50),
    dt=0.1,
    params={"depth": lambda x: 1 - 0.7 * np.exp(-((x / 8) ** 2))},
    initial=dict.fromkeys(["eta", "v"], lambda x: 0.05 * np.exp(-(((x + 30) / 4) ** 2))),
)
