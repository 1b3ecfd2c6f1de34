import random

import pytest
import sympy as sp

from conslaw.codegen.algebra.divergence import is_divergence, split
from conslaw.codegen.algebra.euler import euler
from conslaw.codegen.algebra.form import Form

from support.equations import t, u, x
from support.random_forms import FRAMES, random_form, random_form_with_coefficients, random_jet, with_coefficients

every_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
seeds = pytest.mark.parametrize("seed", range(12))


def random_divergence(rng, frame):
    return frame.divergence(random_form(rng, frame) for _ in frame.axes)


@every_frame
@seeds
def test_euler_operator_annihilates_divergences(frame, seed):
    form = random_divergence(random.Random(seed), frame)
    assert form
    assert euler(frame, form) == {}
    assert is_divergence(frame, form)


@every_frame
@seeds
def test_euler_operator_detects_one_added_square(frame, seed):
    rng = random.Random(seed)
    form = random_divergence(rng, frame) + Form.atom(random_jet(rng, frame), 2)
    assert euler(frame, form)
    assert not is_divergence(frame, form)
    result = split(frame, form)
    assert result.holds is False
    assert frame.divergence(result.components) + result.remainder == form


@every_frame
@seeds
def test_recovered_fluxes_rebuild_the_divergence(frame, seed):
    form = random_divergence(random.Random(seed), frame)
    result = split(frame, form)
    assert result.holds
    assert frame.divergence(result.components) == form


@every_frame
@seeds
def test_a_divergence_is_recovered_for_any_coefficient_functions(frame, seed):
    rng, frame = random.Random(seed), with_coefficients(frame)
    form = frame.divergence(random_form_with_coefficients(rng, frame) for _ in frame.axes)
    result = split(frame, form)
    assert result.holds
    assert frame.divergence(result.components) == form
    assert frame.read(frame.write(form)) == form
    assert split(frame, form + Form.atom(frame.coefficient_at_origin(2), 2)).holds is False


@seeds
def test_continuous_euler_operator_equals_sympys(seed):
    frame = FRAMES["continuous"]
    form = random_form(random.Random(seed), frame) + frame.read(u**3)
    ours = {variable.field: frame.write(part) for variable, part in euler(frame, form).items()}
    (theirs,) = sp.euler_equations(frame.write(form), u, (x, t))
    assert sp.expand(ours[0] - theirs.lhs) == 0


@every_frame
def test_forms_survive_writing_and_reading(frame):
    form = random_form(random.Random(0), frame, terms=8)
    assert frame.read(frame.write(form)) == form
