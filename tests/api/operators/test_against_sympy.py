"""On random schemes with each kind of boundary, an operator agrees with sympy, with differences and with a run."""

from typing import Any, NamedTuple

import numpy as np
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

from conslaw import Cells, Condition, Dirichlet, Grid, InputError, Interval, Periodic, Robin, Slope, Value
from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.operators.interior import FEWEST_NODES
from conslaw.runtime.stepping.hooks import StepHook

from support import bounded
from support.equations import quietly
from support.random_schemes import conservative_scheme, scheme_with_data
from support.symmetric import symmetric_scheme

TIME, STEP = 0.7, 0.5


class Case(NamedTuple):
    scheme: Any
    seed: int
    axes: tuple
    conditions: Any = None  # a function of the data; those of a mirror come with the scheme


def third_order(seed):
    """The sign of the dispersion decides which end takes two conditions."""
    return lambda g: (Value(g), [Value(g), Slope(0)])[:: 1 if seed == 0 else -1]


def mirrored(seed):
    return symmetric_scheme(seed)[0]


CASES = [
    *(Case(conservative_scheme, seed, (axis,)) for seed in range(6) for axis in (Periodic, Dirichlet)),
    *(Case(scheme_with_data, seed, (axis,)) for seed in range(3) for axis in (Periodic, Dirichlet)),
    # Scheme 3 has no one reference, since the degree with which a run continues it past a wall depends on the state.
    *(Case(conservative_scheme, k, (axis,), third_order(k)) for k in (0, 1, 4) for axis in (Interval, Cells)),
    Case(conservative_scheme, 2, (Interval,), lambda g: [Value(g), Slope(g)]),
    Case(conservative_scheme, 5, (Interval,), lambda g: [Value(g), Condition([0, 0, 1], g)]),
    *(Case(scheme_with_data, 0, (axis,), lambda g: (Value(g), [])) for axis in (Interval, Cells)),
    *(
        Case(scheme_with_data, seed, (axis,), conditions)
        for seed in (1, 2)
        for axis in (Interval, Cells)
        for conditions in (Value, lambda g: (Robin(-2, 1, g), Slope(g)))
    ),
    Case(mirrored, 0, (Interval,)),
    *(Case(mirrored, 1, (axis,)) for axis in (Interval, Cells)),
    *(Case(mirrored, 2, axes) for axes in [(Periodic, Periodic), (Interval, Cells), (Dirichlet, Periodic)]),
]


def name_of(case):
    return f"{case.scheme.__name__} {case.seed} {' '.join(axis.__name__ for axis in case.axes)}"


def data(*arguments):
    return 0.05 * np.sin(np.cos(sum(arguments[:-1])) + 3 * arguments[-1])


def rate_of_data(*arguments):
    return 0.15 * np.cos(np.cos(sum(arguments[:-1])) + 3 * arguments[-1])


class Setup:
    def __init__(self, case, nodes):
        self.case, self.scheme = case, case.scheme(case.seed)
        self.compiled, self.rng = self.scheme.compile(), np.random.default_rng(case.seed)
        along = enumerate(zip("xy", case.axes, strict=False))
        self.grid = Grid(**{name: axis(0, STEP * nodes, nodes + k) for k, (name, axis) in along})
        # The coefficient is one that the boundary continues exactly.
        is_even, length = case.scheme is mirrored or case.axes == (Periodic,), STEP * nodes
        self.medium = (lambda x: 1 + np.cos(2 * np.pi * x / length) / 3) if is_even else (lambda x: x / length)
        self.params = dict.fromkeys(self.compiled.params, self.medium)
        self.op = self.compiled.operator(self.grid, self.params, self.boundary(data))
        self.y, self.yp = self.rng.uniform(-0.1, 0.1, (2, self.op.size))

    def boundary(self, g):
        if Dirichlet in self.case.axes:
            return {name: g for name in self.compiled.fields if name != "u_t"}
        if self.case.conditions:
            return {self.compiled.fields[0]: self.case.conditions(g)}
        return None if Periodic in self.case.axes else symmetric_scheme(self.case.seed)[2]

    def run(self, vector, g):
        """A run that starts from these unknowns, and its state, which has the ghosts."""

        class Keeper(StepHook):
            def start(self, simulation):
                self.state = simulation.state

        solve, fields = self.compiled._using(hooks=[keeper := Keeper()]).solve, self.op.unpack(vector, TIME)
        options = {"params": self.params, "boundary": self.boundary(g)}
        return quietly(solve, fields, self.grid, (TIME, TIME), 0.01, **options), keeper.state

    def by_sympy(self):
        states = [self.run(*own)[1] for own in ((self.y, data), (self.yp, rate_of_data))]
        domain, places = states[0].domain, self.compiled._manifest.named_fields

        def values(slot, name, offset, box):
            if set(self.case.axes) == {Periodic}:
                fields = self.op.unpack((self.y, self.yp)[slot])
                return np.roll(fields[name], np.negative(offset), range(len(offset)))
            parts = states[slot].values[0][list(places[name])][:, domain.positions(box, list(offset))]
            return parts[0] + 1j * parts[1] if len(parts) > 1 else parts[0]

        def evaluated(equation, box):
            leaves = {
                axis.h: own.step for axis, own in zip(self.scheme.pde.axes(), self.grid.axes.values(), strict=True)
            }
            for node in equation.atoms(GridValue):
                leaves[node] = values(0, node.field_name, node.offsets, box)
            for node in equation.atoms(sp.Derivative):
                name = node.expr.field_name + "_t" * (node.derivative_count - 1)
                leaves[node] = values(1, name, node.expr.offsets, box)
            for node in equation.atoms(AppliedUndef):
                x = self.scheme.pde.space[0]
                position = sp.lambdify(x, node.args[0].subs(self.scheme.pde.axes()[0].h, self.grid.axes["x"].step))
                leaves[node] = self.medium(position(self.grid.axes["x"]._at(np.array(box[0]))))
            names = {leaf: sp.Symbol(f"a{k}") for k, leaf in enumerate(leaves)}
            return sp.lambdify(list(names.values()), equation.xreplace(names), docstring_limit=0)(*leaves.values())

        boxes = [
            [
                range(n) if kind is Periodic else own
                for own, n, kind in zip(box, self.grid.shape, self.case.axes, strict=True)
            ]
            for box in domain.nodes.imposed
        ]
        if "u_t" in places:
            definition = values(1, "u", (0,), boxes[0]) - values(0, "u_t", (0,), boxes[0])
            return np.concatenate([definition, evaluated(self.scheme.equations[0], boxes[1])])
        if "psi" in places:  # in iψ_t + …, it is the imaginary part that advances Re ψ
            whole = evaluated(self.scheme.equations[0], boxes[0])
            return np.concatenate([whole.imag, whole.real])
        return np.concatenate([evaluated(*pair).ravel() for pair in zip(self.scheme.equations, boxes, strict=True)])


def assert_close(ours, theirs, tolerance):
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() <= tolerance * abs(theirs).max()


def quotients(function, at, step=1e-3):
    def column(change):
        near, far = (function(at + k * change) - function(at - k * change) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    return np.transpose([column(change) for change in step * np.eye(len(at))])


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_residual_jacobian_and_invariants(case):
    setup = Setup(case, 21 if len(case.axes) == 1 else 6)
    op, y, yp = setup.op, setup.y, setup.yp
    # The reference takes a difference in time for the data of u_t, and for nothing else.
    assert_close(op.residual(TIME, y, yp), setup.by_sympy(), 1e-11 if "u_t" in setup.compiled.fields else 1e-12)

    stiffness, mass = (
        quotients(lambda own: op.residual(TIME, own, yp), y),
        quotients(lambda own: op.residual(TIME, y, own), yp),
    )
    assert_close(op.jacobian(TIME, y, yp).toarray(), stiffness, 1e-10)
    assert_close(op.jacobian(TIME, y, yp, shift=2.5).toarray(), stiffness + 2.5 * mass, 1e-10)
    assert_close(op.mass(TIME, y).toarray(), mass, 1e-10)
    if np.linalg.cond(mass) < 1e8:
        assert_close(op.rhs(TIME, y), -np.linalg.solve(mass, op.residual(TIME, y, 0 * y)), 1e-10)
    else:
        with pytest.raises(InputError, match="singular"):
            op.rhs(TIME, y)

    solution, fields = setup.run(y, data)[0], op.unpack(y, TIME)
    assert all(abs(fields[name] - solution[name][0]).max() < 1e-12 for name in solution)
    assert op.invariants(TIME, y) == pytest.approx({law: own[0] for law, own in solution.invariants.items()}, 1e-11)
    assert np.array_equal(op.pack(fields), y)


@pytest.mark.parametrize("number", range(1, len(CASES) - 3, 3), ids=lambda number: name_of(CASES[number]))
def test_the_residual_on_a_long_line(number):
    setup = Setup(CASES[number], FEWEST_NODES + number)
    setup.op.invariants(0, setup.yp)  # it leaves other values in all the lanes
    assert_close(setup.op.residual(TIME, setup.y, setup.yp), setup.by_sympy(), 1e-11)


def test_a_box_is_exact_for_a_quadratic_solution():
    def exact(x, y, z, t):
        return x**2 + x * y + y * z + 3 * t

    def slope(x, y, z, t):
        return x + z

    grid = Grid(x=Interval(0, 1, 6), y=Cells(0, 1, 7), z=Interval(0, 1, 8))
    op = bounded.box_heat().operator(grid, boundary={"w": {"x": exact, "y": Slope(slope), "z": exact}})
    y = op.pack({"w": exact(*grid.mesh(), TIME)})
    assert op.size == 4 * 7 * 6
    assert abs(op.rhs(TIME, y) - 3).max() < 1e-11
    assert_close(op.jacobian(TIME, y, y).toarray(), quotients(lambda own: op.residual(TIME, own, y), y, 1), 1e-12)
