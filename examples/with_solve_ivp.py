"""Integrate one scheme with SciPy's methods and with its own, and compare the drifts of its invariants."""

import time

import numpy as np
from scipy.integrate import solve_ivp

import conslaw

scheme, span = conslaw.load("bbm/mc2"), (0, 50)
grid = conslaw.Grid(x=conslaw.Periodic(-40, 40, 160))
initial = {"u": lambda x: 1 / np.cosh(x / 4) ** 2}
op = scheme.operator(grid)
start = op.pack(initial)


def jacobian_of_rhs(t, y):
    """From A(t, y, y′) = 0 it is −M⁻¹ ∂A/∂y, which is dense unless M is diagonal."""
    return -np.linalg.solve(op.mass(t, y).toarray(), op.jacobian(t, y, op.rhs(t, y)).toarray())


def report(name, states, began):
    seconds, first = time.process_time() - began, op.invariants(0, start)
    drifts = (max(abs(op.invariants(t, y)[law] - first[law]) for t, y in states) for law in scheme.laws)
    print(f"{name:18}", *(f"{drift:10.1e}" for drift in drifts), f"{seconds:9.3f}")


print(f"{'drift of':18}", *(f"{law:>10}" for law in scheme.laws), f"{'seconds':>9}")
times = np.linspace(*span, 21)
for method, options in {"RK45": {}, "DOP853": {}, "Radau": {"jac": jacobian_of_rhs}}.items():
    began = time.process_time()
    theirs = solve_ivp(op.rhs, span, start, method, times, rtol=1e-6, atol=1e-8, **options)
    report(f"solve_ivp {method}", list(zip(theirs.t, theirs.y.T, strict=True)), began)

began = time.process_time()
ours = scheme.solve(initial, grid, span, dt=0.05, t_eval=times)
report(f"conslaw {ours.method}", [(t, op.pack({"u": u})) for t, u in zip(ours.t, ours["u"], strict=True)], began)
