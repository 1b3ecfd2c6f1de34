"""The soliton by SciPy's integrators."""

from scipy.integrate import ode, solve_ivp

from peers.differences import initial_state, jacobian_function, rate_function
from peers.soliton import END, Array, Run, Soliton


def dop853(soliton: Soliton, steps: int, form: str) -> Run:
    """The compiled DOP853 of `ode`, held to equal steps: stability limits them, so step control only wastes some."""

    def run() -> Array:
        dt = END / steps
        solver = ode(rate_function(soliton, form))
        solver.set_integrator("dop853", rtol=1e3, atol=1e3, first_step=dt, max_step=dt, nsteps=2 * steps)
        last = solver.set_initial_value(initial_state(soliton, form)).integrate(END)
        return last[: soliton.nodes]

    return run


def radau(soliton: Soliton, decibels: int, form: str) -> Run:
    """With step control, under which it keeps its factors over many steps."""
    tolerance = 10 ** (-decibels / 10)

    def run() -> Array:
        rate, jacobian = rate_function(soliton, form), jacobian_function(soliton, form)
        start = initial_state(soliton, form)
        solution = solve_ivp(rate, (0, END), start, "Radau", jac=jacobian, rtol=tolerance, atol=tolerance)
        return solution.y[: soliton.nodes, -1]

    return run
