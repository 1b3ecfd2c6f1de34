"""The soliton by CasADi's Gauss collocation. Building the integrator counts as compiling."""

import casadi

from peers.differences import initial_state, matrices
from peers.soliton import END, Run, Soliton


def collocation(soliton: Soliton, steps: int, form: str, stages: int, tolerance: float) -> Run:
    a, b, second = map(casadi.DM, matrices(soliton, form))
    u, w = casadi.SX.sym("u", soliton.nodes), casadi.SX.sym("w", soliton.nodes)
    equations = {"x": casadi.vertcat(u, w), "ode": casadi.vertcat(a @ w, b @ (u + u**2 - second @ u))}
    options = {
        "collocation_scheme": "legendre",
        "interpolation_order": stages,
        "number_of_finite_elements": steps,
        "rootfinder": "fast_newton",  # with its sparse QR; CSparse's LU is many times slower here
        "rootfinder_options": {"abstol": tolerance, "abstolStep": tolerance},
    }
    integrator = casadi.integrator("soliton", "collocation", equations, 0, END, options)
    start = initial_state(soliton, form)
    return lambda: integrator(x0=start)["xf"].full()[: soliton.nodes, 0]
