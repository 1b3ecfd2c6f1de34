import numpy as np
import pytest

from conslaw import NotConserved

from support.equations import law_identity, line
from support.random_schemes import conservative_scheme, with_one_coefficient_changed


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
