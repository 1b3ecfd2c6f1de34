"""The soliton by py-pde's RK4 on its numba backend.

It uses the spectral Laplacian, which needs rocket-fft, because py-pde's differences are only of second order.
"""

from collections.abc import Callable

import numpy as np
import pde

from peers.soliton import END, Array, Run, Soliton


class Boussinesq(pde.PDEBase):
    """As u and u_t, so that the Laplacian is the only operator."""

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
        u, u_t = state
        force = u + u**2 - u.laplace("periodic", spectral=True)
        return pde.FieldCollection([u_t.copy(), force.laplace("periodic", spectral=True)])

    def make_evolution_rate(self, state: pde.FieldCollection, backend: object) -> Callable[[Array, float], Array]:
        # The operator takes one ghost cell at each end and, being spectral, reads neither.
        laplace = state.grid.make_operator_no_bc("laplace", backend=backend, spectral=True)
        nodes = state.grid.shape[0]

        def rate(data: Array, t: float = 0) -> Array:
            padded, rates = np.empty(nodes + 2), np.empty_like(data)
            for i in range(nodes):
                padded[i + 1] = data[0, i]
            laplace(padded, rates[1])
            for i in range(nodes):
                padded[i + 1] += data[0, i] ** 2 - rates[1, i]
                rates[0, i] = data[1, i]
            laplace(padded, rates[1])
            return rates

        return rate


def runge_kutta(soliton: Soliton, steps: int) -> Run:
    """The stepper is kept, because `solve` would compile it again at each call."""
    grid = pde.CartesianGrid([(0, soliton.length)], soliton.nodes, periodic=True)
    start = pde.FieldCollection([pde.ScalarField(grid, values) for values in (soliton.u, soliton.u_t)])
    stepper = pde.RungeKuttaSolver(Boussinesq(), backend="numba", adaptive=False).make_stepper(start, END / steps)

    def run() -> Array:
        state = start.copy()
        stepper(state, 0.0, float(END))
        return state.data[0]

    return run
