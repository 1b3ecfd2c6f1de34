"""Past a limit the refusal is quick and clear, even with little memory."""

import subprocess
import sys

import numpy as np
import pytest

from conslaw import PDE, Dirichlet, Grid, InputError, Scheme
from conslaw.runtime.core import limits

from support.equations import ROOT, U, heat_plane, line, m, t, u, x
from support.solvers import pivoting

PROGRAM = f"""
import resource, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from functools import reduce
import conslaw
from conslaw import *
from support.equations import *
from support.solvers import pivoting
mc2, rest = conslaw.load("boussinesq/mc2"), dict(u=0, v=0)
plane = lambda n: (dict(u=0), Grid(x=Dirichlet(0, 1, n), y=Dirichlet(0, 1, n)), (0, 1), 1)
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
for case in sys.argv[1:]:
    try:
        print("accepted", eval(case))
    except InputError as error:
        print(error)
"""
CASES = {
    "Scheme(kdv, U[0].diff(t) + (U[40] - U[-40]) / m.h)": "width, offset 0 included, is 81, and the limit is 65",
    "Scheme(kdv, U[10**9].diff(t) + m.Dc(U[10**9]))": "limit is 65",
    "Scheme(kdv, ZABUSKY_KRUSKAL, laws=dict(far=U[10**6]))": "limit is 65",
    "m.D(U[0], 10**9)": "limit is 64",
    "Scheme(kdv, kdv.grid_functions(discrete_time=True)[0][0, 9])": "time levels",
    "PDE(u.diff(t) + (u**10**9).diff(x), time=t)": "degree in the fields",
    "PDE(u.diff(t) + (1 + x)**10**6 * u.diff(x), time=t)": "power of a sum",
    "PDE(u.diff(t) + sp.Derivative(u, (x, 10**9)), time=t)": "order of a derivative",
    "Scheme(kdv, U[0].diff(t) + sum(U[k] for k in range(30))**12)": "more terms than the limit of 200,000",
    "Scheme(kdv, U[0].diff(t) + sp.prod(sum(U[k]**n for k in range(30)) for n in (1, 3, 9, 27)))": "more terms",
    "Scheme(kdv, U[0].diff(t) + reduce(lambda e, _: 1 + x * e, range(2000), U[0]))": "nested too deeply",
    "PDE([sp.Function(f'f{k}')(x, t).diff(t) for k in range(65)], time=t)": "number of fields",
    "PDE(sp.Function('f')(*sp.symbols('x:7'), t).diff(t), time=t)": "space variables",
    "discover(kdv, ['mass'], 99, 2)": "limit is 17",
    "kdv.find_laws(30, 30)": "limit is 20000",
    "Periodic(0, 1, 10**400)": "number of nodes",
    "Grid(x=Periodic(0, 1, 10**5), y=Periodic(0, 1, 10**5))": "number of nodes is 10,000,000,000",
    "Periodic(1e16, 1e16 + 4, 100)": "cannot tell",
    "mc2.solve(rest, line(10**8), (0, 1), 1)": "needs about 10.4 GiB, and this process may have 2.0",
    "mc2.solve(rest, line(10**5), (0, 1), 1, t_eval=np.linspace(0, 1, 10**4))": "stream them to a file",
    "mc2.solve(rest, line(10**6), (0, 1), 1, t_eval=np.linspace(0, 1, 10**7), output='out.nc')": "choose another disk",
    "mc2.solve(rest, line(9), (0, 1), 1, t_eval=range(10**12))": "states to keep",
    "pivoting(conslaw.load('pkp/mc1')).solve(*plane(1500), boundary=dict(u=0))": "Factoring a step's matrix",
    "mc2.solve(rest, line(2**29), (0, 1), 1, output='out.nc')": "A field at one time must be under 4 GiB",
    "mc2.solve(rest, line(15 * 10**6), (0, 1), 1)": "ran out of memory",
}


def test_each_is_refused_under_a_memory_cap(tmp_path):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, *CASES], text=True, cwd=tmp_path, timeout=300)
    for (case, message), answer in zip(CASES.items(), output.splitlines(), strict=True):
        assert message in answer, case
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("reach", "degree"), [pytest.param(32, 2, marks=pytest.mark.slow), (1, 30)])
def test_schemes_near_the_limits_run(reach, degree):
    pde = PDE(u.diff(t) + (u + u**degree).diff(x), time=t)
    flux = U[0] + U[0] ** degree
    scheme = Scheme(pde, U[0].diff(t) + (m.S(flux, reach) - m.S(flux, -reach)) / (2 * reach * m.h), laws={"mass": 1})
    solution = scheme.compile().solve({"u": lambda x: 1e-6 * np.sin(x)}, line(4001, 0, 2 * np.pi), (0, 1), 0.02)
    assert abs(solution["u"][-1] / 1e-6 - np.sin(solution.grid.coords["x"] - 1)).max() < 1e-3


def test_a_matrix_too_large_for_superlu_is_refused_only_if_a_step_needs_it(monkeypatch):
    monkeypatch.setattr(limits, "SPARSE_ENTRIES", 7_100)
    scheme, arguments = heat_plane.compile(), ({"u": 1}, Grid(x=Dirichlet(0, 1, 40), y=Dirichlet(0, 1, 40)), (0, 1), 1)
    assert scheme.solve(*arguments, boundary={"u": 1}).stats["direct_steps"] == 0
    with pytest.raises(InputError, match="is 8,000, and the limit is 7,100. SuperLU"):
        pivoting(scheme).solve(*arguments, boundary={"u": 0})
