"""The expected dimensions come from an independent search, and agree with Singular's minAssGTZ where that finished."""

import pytest
import sympy as sp

from conslaw import Scheme, discover
from conslaw.specs import boussinesq as spec
from conslaw.specs.boussinesq import boussinesq

from support.equations import assert_proved, kdv, pkp, t

NODAL = {"characteristics": "nodal"}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("pde", "stencil", "order", "laws", "options", "dimensions"),
    [
        (boussinesq, 4, 2, "momentum", {}, [5, 4, 4, 4, 3, 3]),
        (boussinesq, 4, 2, "energy", {}, [3]),
        (boussinesq, 4, 2, "momentum energy", {}, []),
        (boussinesq, 6, 4, "momentum", {}, [5, 4]),
        (boussinesq, 6, 4, "energy", {}, []),
        (boussinesq, 7, 4, "energy", {}, [4]),
        (boussinesq, 8, 6, "momentum", {}, []),
        (boussinesq, 8, 6, "energy", {}, []),
        (boussinesq, 9, 6, "energy", {}, []),
        (boussinesq, 5, 2, "momentum", NODAL, [8]),
        (boussinesq, 7, 4, "momentum", NODAL, [11]),
        (boussinesq, 9, 6, "momentum", NODAL, [15]),
        (pkp, (5, 3), 2, "momentum", {}, [2, 1, 1]),
        (pkp, (5, 3), 2, "momentum", {"shape": "box", "symmetric": True}, [12, 8, 8, 8, 7, 7, 7]),
        pytest.param(pkp, (5, 3), 2, "momentum", {"shape": "box"}, [23, 15, 12, 11, 11, 11, 11, 10], marks=slow),
        (kdv, 4, 2, "momentum", {}, [2, 1, 1]),
        (kdv, 4, 2, "energy", {}, [0]),
        (kdv, 5, 2, "momentum", {}, [5, 5, 4, 3, 3, 3, 3]),
        pytest.param(kdv, 5, 2, "energy", {}, [2, 2, 1, 1, 1], marks=slow),
    ],
)
def test_dimensions_and_proofs(pde, stencil, order, laws, options, dimensions):
    families = discover(pde, ["mass", *laws.split()], stencil, order, time_limit=None, **options)
    assert sorted((family.dimension for family in families), reverse=True) == dimensions
    assert families.obstruction == (None if dimensions else laws.split()[-1])
    for family in families:
        assert_proved(family, order)


@pytest.mark.parametrize(
    ("kind", "law", "stencil"),
    [("mc2", "momentum", 4), ("ec2", "energy", 4), ("mc4", "momentum", 6), ("ec4", "energy", 7)],
)
def test_each_boussinesq_family_of_the_paper_lies_in_exactly_one(kind, law, stencil):
    found = discover(boussinesq, [law], stencil, int(kind[2]))
    homes = [[int(family.contains(paper)) for family in found] for name, paper in spec.families.items() if kind in name]
    assert sorted(homes, reverse=True) == sp.eye(len(found)).tolist()


def test_each_pkp_family_lies_in_exactly_one():
    (U,), (m, n) = pkp.grid_functions(), pkp.axes()
    alpha, xi = (symbol * m.h**2 for symbol in sp.symbols("alpha xi"))
    D, Dc = m.D, m.Dc
    fluxes = [
        3 * Dc(U[-1, 0]) * Dc(U[0, 0]) / 4,
        Dc(U[-1, 0]) * Dc(U[0, 0]) - D(U[-1, 0]) ** 2 / 4,
        D(U[-1, 0]) * D(U[-2, 0] + U[-1, 0] + U[0, 0]) / 4
        + xi * (D(D(U[-2, 0]) ** 2, 2) - D(U[-2, 0], 2) * D(U[-1, 0], 2)),
    ]
    rest = Dc(U[0, 0] + alpha * D(U[-1, 0], 2)).diff(t) + D(U[-2, 0], 4) / 4 + 3 * n.D(U[0, -1], 2) / 4
    found = discover(pkp, ["momentum"], (5, 3), 2)
    homes = [[int(family.contains(Scheme(pkp, rest + D(flux)))) for family in found] for flux in fluxes]
    assert sorted(homes, reverse=True) == sp.eye(3).tolist()
