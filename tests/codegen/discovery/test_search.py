import threading

import numpy as np
import pytest
import sympy as sp

from conslaw import PDE, DiscoveryTimeout, InputError, Scheme, discover
from conslaw.codegen import watchdog
from conslaw.specs.boussinesq import boussinesq

from support.equations import U, assert_proved, kdv, line, m, pkp, t, u, v, w, x, y, z

a, b = sp.symbols("a b")
u3 = sp.Function("u")(x, y, z, t)
wv = sp.Function("v")(x, y, t)
density = u**2 + v**2
laplacian = w.diff(x, 2) + w.diff(y, 2)
# (equations, laws, stencil, order, options)
CASES = {
    "Klein-Gordon": (
        [u.diff(t) - v, v.diff(t) - u.diff(x, 2) + u + u**3],
        {"energy": (u + u**3 - u.diff(x, 2), v)},
        3,
        2,
        {},
    ),
    "NLS": (
        [u.diff(t) + v.diff(x, 2) + density * v, v.diff(t) - u.diff(x, 2) - density * u],
        {"charge": (u, v), "energy": (u.diff(x, 2) + density * u, v.diff(x, 2) + density * v)},
        3,
        2,
        {"symmetric": True, "characteristics": {"charge": "nodal"}},
    ),
    "BBM": (u.diff(t) - u.diff(x, 2, t) + u.diff(x) + u * u.diff(x), {"momentum": u}, 3, 2, {}),
    "BBM, with u_t in Q": (u.diff(t) - u.diff(x, 2, t) + u * u.diff(x), {"energy": u**2 / 2 - u.diff(x, t)}, 4, 2, {}),
    "x and t in Q": ([u.diff(t) - v.diff(x), v.diff(t) - (u + u**2).diff(x)], {"centre": (x, t)}, 3, 2, {}),
    "Galilean": (kdv.equations, {"momentum": u, "boost": x - t * u}, 5, 2, {"characteristics": "nodal"}),
    "variable speed": (u.diff(t) + x * u.diff(x) + u / 2, {"square": u}, 3, 2, {}),
    "forcing": (u.diff(t) + u * u.diff(x) - x * t, {"mass": 1}, 3, 2, {}),
    "coefficients": (
        u.diff(t) + a * u * u.diff(x) + b * u.diff(x, 3),
        {"energy": a * u**2 / 2 + b * u.diff(x, 2)},
        4,
        2,
        {},
    ),
    "rational coefficients": (
        u.diff(t) + u * u.diff(x) / (1 + a) + u.diff(x, 3),
        {"energy": u**2 / 2 + (1 + a) * u.diff(x, 2)},
        4,
        2,
        {},
    ),
    "modified KdV": (u.diff(t) + u**2 * u.diff(x) + u.diff(x, 3), {"momentum": u}, 4, 2, {}),
    "Zakharov-Kuznetsov": (
        w.diff(t) + (w**2 / 2 + laplacian).diff(x),
        {"momentum": w},
        (5, 3),
        2,
        {"shape": "box", "symmetric": True, "characteristics": "nodal"},
    ),
    "plane waves": (
        [w.diff(t) - wv, wv.diff(t) - laplacian + w**3],
        {"energy": (w**3 - laplacian, wv)},
        3,
        2,
        {"symmetric": True, "characteristics": "nodal"},
    ),
    "three dimensions": (u3.diff(t) + sum((u3**2).diff(s) for s in (x, y, z)), {"square": u3}, 3, 2, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_other_kinds_of_pde(name):
    equations, laws, stencil, order, options = CASES[name]
    families = discover(PDE(equations, time=t, laws=laws), list(laws), stencil, order, **options)
    assert families
    for family in families:
        assert_proved(family, order)


def test_coefficients_are_generic_and_set_at_run_time():
    equations, laws, *_ = CASES["coefficients"]
    families = discover(PDE(equations, time=t, laws=laws), ["energy"], 4, 2)
    assert "generic a, b" in repr(families)
    solution = (
        families[0].compile().solve({"u": np.sin}, line(33, 0, 2 * np.pi), (0, 1), 0.05, params={"a": 2, "b": 0.1})
    )
    assert solution.drift["energy"] < 1e-14


def test_an_obstruction_names_the_law_and_keeps_what_came_before():
    families = discover(boussinesq, ["mass", "momentum", "energy", "velocity"], 4, 2)
    assert families == []
    assert (families.obstruction, families.preserved, len(families.partial)) == ("energy", ("mass", "momentum"), 6)
    assert list(families.partial[0].laws) == ["mass", "momentum"]
    with pytest.raises(IndexError, match="keeps energy together with mass, momentum"):
        families[0]


def test_a_given_characteristic_is_used():
    given = (U[-1] + U[0] + U[1]) / 3
    (family,) = discover(kdv, ["momentum"], 5, 2, characteristics={"momentum": given})
    assert sp.expand(family.laws["momentum"] - given) == 0
    assert_proved(family, 2)


def test_the_time_limit_stops_a_search_and_progress_shows(monkeypatch, capsys):
    monkeypatch.setattr(watchdog, "_FIRST_REPORT", 1.0)
    threads = threading.active_count()
    with pytest.raises(DiscoveryTimeout, match="adding the law 'momentum'.*nodal") as caught:
        discover(boussinesq, ["mass", "momentum"], 9, 2, time_limit=4)
    assert caught.value.partial.preserved == ("mass",)
    assert "conslaw: 1 s:" in capsys.readouterr().err
    assert threading.active_count() == threads


def test_the_time_limit_stops_code_that_checks_no_clock():
    def spin():
        while True:
            pass

    with pytest.raises(watchdog.OutOfTime):
        watchdog.run_with_time_limit(spin, 0.05, str)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((kdv, ["momentun"], 4, 2), {}, "Did you mean 'momentum'"),
        ((kdv, ["mass"], 3, 2), {}, "least that will do is stencil=4"),
        ((kdv, ["mass"], 4, 4), {}, "least that will do is stencil=6"),
        ((pkp, ["mass"], (5, 1), 2), {}, r"stencil=\(5, 3\)"),
        ((PDE(w.diff(t) + w.diff(x, y, y), time=t), [], 3, 2), {}, 'shape="box"'),
        ((kdv, ["mass"], (4, 4), 2), {}, "along each of x"),
        ((kdv, ["mass"], 4.5, 2), {}, "whole number"),
        ((kdv, ["mass"], 400, 2), {}, "limit"),
        ((kdv, ["mass"], 4, 0), {}, "order"),
        ((kdv, ["mass"], 4, 2), {"shape": "boxx"}, "Did you mean 'box'"),
        ((kdv, ["mass"], 4, 2), {"time_limit": -1}, "positive"),
        ((kdv, ["momentum"], 5, 2), {"characteristics": {"momentum": m.D(U[0])}}, "approximates u"),
        ((kdv, ["mass"], 4, 2), {"characteristics": "nodel"}, "nodal"),
        ((PDE(u.diff(t) + sp.sin(u), time=t), [], 3, 2), {}, "Declare a scheme"),
        ((PDE(u.diff(t, 3) - u.diff(x, 2), time=t), [], 3, 2), {}, "system"),
        ((PDE(u.diff(t) + u**9, time=t), [], 15, 2), {}, "limit"),
        ((Scheme(kdv, U[0].diff(t)), [], 3, 2), {"along": x}, "still continuous"),
    ],
)
def test_bad_requests_are_refused_with_the_cause(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        discover(*arguments, **options)
