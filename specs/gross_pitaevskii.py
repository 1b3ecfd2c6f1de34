"""The Gross-Pitaevskii equation iψ_t = −ψ_xx/2 + Vψ + |ψ|²ψ, for a condensate in any potential V(x)."""

import numpy as np
import sympy as sp

from conslaw import PDE, Grid, Periodic, Problem, Scheme

x, t = sp.symbols("x t")
psi, V = sp.Function("psi")(x, t), sp.Function("V")(x)
gross_pitaevskii = PDE(
    sp.I * psi.diff(t) + psi.diff(x, 2) / 2 - (V + sp.Abs(psi) ** 2) * psi,
    time=t,
    laws={"charge": sp.I * psi, "energy": -psi.diff(t)},
    name="gross_pitaevskii",
)

(Psi,), (m,) = gross_pitaevskii.grid_functions(), gross_pitaevskii.axes()

# This keeps both laws, but no time integrator here does. So `cc2` claims the charge, and `ec2` the energy.
equation = sp.I * Psi[0].diff(t) + m.D(Psi[-1], 2) / 2 - (V + sp.Abs(Psi[0]) ** 2) * Psi[0]
cc2 = Scheme(gross_pitaevskii, equation, laws={"charge": sp.I * Psi[0]})
ec2 = Scheme(gross_pitaevskii, equation, laws={"energy": -Psi[0].diff(t)})

bound_state = Problem(
    grid=Grid(x=Periodic(-25, 25, 500)),
    t_span=(0, 10),
    dt=0.05,
    params={"V": lambda x: -2 / np.cosh(x) ** 2},
    exact={"psi": lambda x, t: np.exp(0.5j * t) / np.cosh(x)},
)
