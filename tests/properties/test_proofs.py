import numpy as np
import pytest
import sympy as sp

from conslaw import NotConserved, Scheme

from support.equations import law_identity, line, x
from support.random_schemes import bottom, conservative_scheme, scheme_with_data, with_one_coefficient_changed


@pytest.mark.parametrize("seed", range(30))
def test_a_conservative_scheme_is_proved_and_a_changed_one_denied(seed):
    scheme = conservative_scheme(seed)
    assert scheme.verify().order >= 1
    assert all(proof.holds is True for proof in scheme.verify().laws.values())
    changed = with_one_coefficient_changed(scheme, seed)
    assert changed.verify().laws["own"].holds is False
    with pytest.raises(NotConserved):
        changed.compile()
    if seed < 6:  # sympy alone is slow to confirm it
        assert law_identity(scheme, "own") == 0


@pytest.mark.parametrize("seed", range(6))
def test_once_compiled_it_keeps_its_invariants(seed):
    scheme, grid = conservative_scheme(seed).compile(), line(97, 0, 12 * np.pi)
    data = dict(
        zip(scheme.fields, [lambda x: 0.15 * np.sin(x / 3) + 0.05, lambda x: 0.1 * np.cos(x / 2)], strict=False)
    )
    solution = scheme.solve(data, grid, (0, 10), 0.1, check_local=True)
    assert abs(solution["u"][-1] - solution["u"][0]).max() > 0.01
    assert all(solution.drift[law] < 1e-14 * max(abs(solution.invariants[law][0]), 1) for law in scheme.laws)
    assert max(solution.local_residual.values()) < 1e-13


@pytest.mark.parametrize("seed", range(12))
def test_a_scheme_with_data_is_proved_and_a_changed_one_denied(seed):
    scheme = scheme_with_data(seed)
    assert scheme.verify().order >= 1
    assert scheme.verify().laws["own"].holds is True
    (field,) = scheme.pde.grid_functions()
    changed = Scheme(scheme.pde, scheme.equations[0] + bottom * field[1] / 10**40, laws=scheme.laws)
    assert changed.verify().laws["own"].holds is False


def run_with_data(scheme, **options):
    compiled = scheme.compile()
    waves = {"u": lambda x: 0.15 * np.sin(x / 3) + 0.05, "u_t": 0.02, "psi": lambda x: 0.2 * np.exp(1j * np.sin(x / 3))}
    data = {field: waves[field] for field in compiled.fields}
    return compiled.solve(data, line(97, 0, 12 * np.pi), (0, 5), 0.1, check_local=True, **options)


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 3)) for k in range(12)])
def test_it_keeps_its_invariant_for_random_data(seed):
    solution = run_with_data(scheme_with_data(seed), params={"b": np.random.default_rng(seed).uniform(-0.5, 0.5, 97)})
    assert all(abs(solution[field][-1] - solution[field][0]).max() > 0.01 for field in solution)
    assert solution.drift["own"] < 1e-14 * max(abs(solution.invariants["own"][0]), 1)
    assert solution.local_residual["own"] < 1e-13


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 1)) for k in range(6)])
def test_data_give_the_same_run_as_their_formula(seed):
    scheme = scheme_with_data(seed)
    given = run_with_data(scheme, params={"b": lambda x: np.cos(x / 2) / 2})
    written_out = run_with_data(scheme.subs({"b": sp.cos(x / 2) / 2}))
    assert all(abs(given[field] - written_out[field]).max() < 1e-13 for field in given)
