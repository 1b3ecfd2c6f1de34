"""The cubic Klein-Gordon equation u_tt = u_xx − u − u³. A run starts from u and u_t."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from conslaw import PDE, Grid, Periodic, Problem, Scheme

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
klein_gordon = PDE(
    u.diff(t, 2) - u.diff(x, 2) + u + u**3,
    time=t,
    laws={"momentum": u.diff(x), "energy": u.diff(t)},
    name="klein_gordon",
)

(U,), (m,) = klein_gordon.grid_functions(), klein_gordon.axes()
linear = U[0].diff(t, 2) - m.D(U[-1], 2) + U[0]
mc2 = Scheme(klein_gordon, linear + U[0] ** 2 * (U[-1] + U[1]) / 2, laws={"momentum": m.Dc(U[0])})
ec2 = Scheme(klein_gordon, linear + U[0] ** 3, laws={"energy": U[0].diff(t)})


def _cnoidal(x: NDArray[np.float64], t: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return u = cn(kx − ωt), of wavelength 10, and u_t. At amplitude 1 its parameter is 1/4, and ω² = k² + 2."""
    from scipy.special import ellipj, ellipk  # the build reads the specs, and has no SciPy

    k = 4 * ellipk(0.25) / 10
    omega = (k**2 + 2) ** 0.5
    sn, cn, dn, _ = ellipj(k * x - omega * t, 0.25)
    return cn, omega * sn * dn


cnoidal_wave = Problem(
    grid=Grid(x=Periodic(0, 20, 400)),
    t_span=(0, 10),
    dt=0.025,
    exact={"u": lambda x, t: _cnoidal(x, t)[0], "u_t": lambda x, t: _cnoidal(x, t)[1]},
)
