"""Which laws survive which walls. A run's drift must agree with each verdict."""

import numpy as np
import pytest
import sympy as sp

import conslaw
from conslaw import PDE, Cells, Condition, Even, Grid, InputError, Interval, Odd, Robin, Scheme, Slope
from conslaw.specs import boussinesq, nls, sine_gordon

from support import bounded
from support.bounded import L4, L
from support.equations import U, m, t, u, x
from support.symmetric import symmetric_scheme

CLAMPED, FREE = [0, Slope()], [Condition({2: 1}), Condition({3: 1})]
SPRINGS = (Robin(-2, 1), Robin(0.5, 1))


@pytest.mark.filterwarnings("ignore:.*does not keep the law")
@pytest.mark.parametrize("kind", [Interval, Cells])
@pytest.mark.parametrize(
    ("scheme", "boundary", "kept"),
    [
        (bounded.heat4, {"u": Even}, {"mass"}),
        (bounded.heat4, {"u": Slope()}, {"mass"}),
        (bounded.heat4, {"u": (Even, Odd)}, set()),
        (bounded.heat4, {"u": SPRINGS}, set()),
        (bounded.string, {"u": SPRINGS}, {"energy"}),
        (bounded.string, {"u": (Odd, SPRINGS[1])}, {"energy"}),
        (bounded.beam, {"u": (CLAMPED, FREE)}, {"energy"}),
        ("boussinesq/ec2", {"u": Even, "v": Odd}, {"mass", "energy"}),
        ("boussinesq/mc2", {"u": Even, "v": Odd}, {"mass"}),
        ("nls/ec2", {"u": SPRINGS, "v": SPRINGS}, {"energy"}),
        ("sine_gordon/ec2", {"u": SPRINGS}, {"energy"}),
    ],
)
def test_verdicts_agree_with_runs(scheme, boundary, kept, kind):
    if isinstance(scheme, str):
        spec, name = scheme.split("/")
        scheme, compiled = (
            getattr({"boussinesq": boussinesq, "nls": nls, "sine_gordon": sine_gordon}[spec], name),
            conslaw.load(scheme),
        )
    else:
        compiled = bounded.compiled(scheme)
    grid = Grid(x=kind(0, 10, 20))
    laws = scheme.verify(boundary=boundary, grid=grid).laws
    initial = dict.fromkeys(compiled.fields, np.random.default_rng(0).uniform(-0.1, 0.1, 20))
    drifts = compiled.solve(initial, grid, (0, 1), 0.1, boundary=boundary).drift
    for law, proof in laws.items():
        assert drifts[law] < 1e-13 if proof.holds else drifts[law] > 1e-7
    assert kind is Cells or {law for law, proof in laws.items() if proof.holds} == kept


def test_extrapolation_at_fourth_order_is_refuted_and_a_parity_proved():
    wave = Scheme(PDE(u.diff(t, 2) - u.diff(x, 2), time=t), U[0].diff(t, 2) - L4(U[0]), laws={"energy": U[0].diff(t)})
    assert wave.verify(boundary={"u": 0}).laws["energy"].holds
    proof = wave.verify(boundary={"u": (0, Robin(1, 1))}).laws["energy"]
    assert proof.holds is False
    assert "passes through the last wall of x" in repr(proof)


def test_a_law_on_three_time_levels():
    pde = PDE(u.diff(t, 2) - u.diff(x, 2), time=t)
    (W,), (_, n) = pde.grid_functions(discrete_time=True), pde.axes(discrete_time=True)
    scheme = Scheme(pde, n.D(W[0, -1], 2) - L(W[0, 0]), laws={"energy": n.Dc(W[0, 0])})
    assert scheme.verify(boundary={"u": SPRINGS}).laws["energy"].holds
    data = {"u": lambda x: np.cos(x)}
    solution = scheme.compile().solve(
        data, Grid(x=Interval(0, 4, 21)), (0, 5), 0.1, boundary={"u": SPRINGS}, second_level=data
    )
    assert solution.drift["energy"] < 1e-13


def test_a_parameter_that_breaks_the_symmetry_must_be_zero():
    lam = sp.Symbol("lam")
    scheme = Scheme(
        PDE(u.diff(t) - u.diff(x, 2), time=t), U[0].diff(t) - L(U[0]) + lam * m.h**2 * m.Dc(U[0]), laws={"mass": 1}
    )
    with pytest.raises(InputError, match="unless lam = 0"):
        scheme.verify(boundary=Even)
    assert scheme.subs({lam: 0}).verify(boundary=Even).laws["mass"].holds


def test_a_false_law_stays_false_and_the_inside_is_unchanged():
    scheme = Scheme(PDE(u.diff(t) - u.diff(x, 2), time=t), U[0].diff(t) - L(U[0]), laws={"mass": 1, "square": U[0]})
    assert [proof.holds for proof in scheme.verify(boundary={"u": Odd}).laws.values()] == [False, False]
    assert [proof.holds for proof in scheme.verify().laws.values()] == [True, False]


def test_an_odd_density_is_kept_if_it_has_no_flux_through_that_wall():
    water, _, parities = symmetric_scheme(2)
    scheme = Scheme(water.pde, water.equations, laws={"along_x": (0, 1, 0)})
    assert scheme.verify(boundary=parities).laws["along_x"].holds is False
    odd_across = {"h": {"y": Odd}, "u": {"y": Odd}, "v": {"y": Even}}
    h, p, q = water.pde.fields
    (H, P, Q), (a, b) = (F[0, 0] for F in water.pde.grid_functions()), water.pde.axes()
    y = water.pde.space[1]
    linear = PDE([h.diff(t) + p.diff(x) + q.diff(y), p.diff(t) + h.diff(x), q.diff(t) + h.diff(y)], time=t)
    sound = Scheme(
        linear, [H.diff(t) + a.Dc(P) + b.Dc(Q), P.diff(t) + a.Dc(H), Q.diff(t) + b.Dc(H)], laws={"along_x": (0, 1, 0)}
    )
    assert sound.verify(boundary=odd_across).laws["along_x"].holds
