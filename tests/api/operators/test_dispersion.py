"""Dispersion relations against closed forms."""

import numpy as np
import pytest
from numpy import pi, sin, sqrt, tan

import conslaw
from conslaw import ConslawWarning, InputError
from conslaw.operators import dispersion
from conslaw.plotting import plot_dispersion

from support import bounded
from support.equations import zk
from support.symmetric import symmetric_scheme

ANGLES = np.linspace(-3, 3, 61)
ROUND_OFF = 1e-14


def assert_close(found, exact, tolerance=ROUND_OFF):
    exact = np.reshape(np.transpose(exact), found.shape)
    assert found.dtype == complex
    assert abs(found - exact).max() <= tolerance * abs(exact).max()


def both_ways(frequency):
    return [-abs(frequency), abs(frequency)]


@pytest.mark.parametrize("h", [1, 0.3, 0.01])
@pytest.mark.parametrize("level", [0, 0.7])
def test_zabusky_kruskal(h, level):
    found = zk.compile().dispersion(ANGLES / h, h, about={"u": level})
    assert found.shape == (61, 1)
    assert_close(found, sin(ANGLES) / h * (level - (2 * sin(ANGLES / 2) / h) ** 2))


@pytest.mark.parametrize("h", [1, 0.3, 0.01])
@pytest.mark.parametrize(("level", "lam"), [(0, 0), (0.4, -0.21)])
def test_boussinesq_mc2(h, level, lam):
    found = conslaw.load("boussinesq/mc2").dispersion(ANGLES / h, h, about={"u": level}, params={"lam": lam})
    second = 4 * sin(ANGLES / 2) ** 2
    stiffness = 1 + level * (2 - second / 3) + second / h**2
    assert_close(found, both_ways(2 * tan(ANGLES / 2) / h * sqrt(stiffness / (1 - lam * second))))


def test_the_pde_has_its_own_relation():
    k = ANGLES
    for name, step in (("boussinesq/mc2", 1), ("boussinesq/ps", (1, 1))):
        linearisation = conslaw.load(name)._linearised(step, {"u": 0.4}, None)
        assert_close(dispersion.of_pde(linearisation, k), both_ways(k * sqrt(1.8 + k**2)))
    assert_close(dispersion.of_pde(conslaw.load("bbm/mc2")._linearised(1, None, None), k), k / (1 + k**2))


def test_a_wave_that_decays_has_a_negative_imaginary_part():
    found = bounded.drift_diffusion().dispersion(ANGLES, 1, params={"k": 2, "s": 3})
    assert_close(found, -3 * sin(ANGLES) - 8j * sin(ANGLES / 2) ** 2)


def test_a_second_derivative_in_time_gives_two_modes():
    assert_close(bounded.compiled(bounded.string).dispersion(ANGLES / 0.3, 0.3), both_ways(2 * sin(ANGLES / 2) / 0.3))


def test_a_condensate_has_bogoliubovs_waves_only_if_it_is_steady():
    scheme, free = conslaw.load("gross_pitaevskii/cc2"), 2 * sin(ANGLES / 2) ** 2
    found = scheme.dispersion(ANGLES[31:], 1, about={"psi": 0.6 + 0.8j}, params={"V": -1})
    assert_close(found, both_ways(sqrt(free * (free + 2))[31:]))
    with pytest.warns(ConslawWarning, match="not steady"):
        scheme.dispersion(ANGLES, 1, about={"psi": 1}, params={"V": 0})


def test_an_upturned_pendulum_is_unstable():
    found = conslaw.load("sine_gordon/ec2").dispersion([0], 0.1, about={"u": pi})
    assert_close(found, [-1j, 1j], 1e-13)


def test_several_axes():
    scheme, a, b = conslaw.load("pkp/mc1"), ANGLES[31:], ANGLES[:30]
    found = scheme.dispersion(np.transpose([a / 0.5, b / 0.25]), (0.5, 0.25))
    assert_close(found, (3 * (8 * sin(b / 2)) ** 2 - (4 * sin(a / 2)) ** 4) / (8 * sin(a)))
    assert np.isinf(scheme.dispersion([[0, 1]], 0.5)).all()
    assert np.isnan(scheme.dispersion([[0, 0]], 0.5)).all()


@pytest.mark.parametrize("dt", [0.4, 1e-3])
def test_discrete_time(dt):
    """The box scheme for the scalar equation has the PDE's relation, in the tangents of half of each angle."""
    k, found = 4 * tan(ANGLES / 2), conslaw.load("boussinesq/ps").dispersion(ANGLES / 0.5, (0.5, dt))
    assert_close(found, both_ways(2 / dt * np.arctan(dt / 2 * k * sqrt(1 + k**2))), 1e-11)


def test_discrete_time_on_a_plane():
    found = symmetric_scheme(3)[1].dispersion([[1, 0], [0, 2]], (0.5, 0.25, 0.1))
    stiffness = np.array([4 * sin(0.25), 8 * sin(0.25)]) ** 2
    assert_close(found, both_ways(np.arccos(1 / (1 + 0.1**2 * stiffness / 2)) / 0.1), 1e-13)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("kdv/mc2", {"k": [[1, 2]]}, "a number for each wave"),
        ("kdv/mc2", {"k": [1j]}, "complex"),
        ("kdv/mc2", {"step": 0}, "positive"),
        ("kdv/mc2", {"step": (1, 1)}, "must be a number"),
        ("kdv/mc2", {"about": 1}, "must be a dict"),
        ("kdv/mc2", {"about": {"w": 1}}, "Unknown field"),
        ("kdv/mc2", {"about": {"u": [1, 2]}}, "must be constant"),
        ("kdv/mc2", {"about": {"u": 1j}}, "u is real"),
        ("kdv/mc2", {"about": {"u": 1e200}}, "no finite linearisation"),
        ("pkp/mc1", {}, r"a row \(k_x, k_y\)"),
        ("boussinesq/ps", {}, r"must be \(dx, dt\)"),
        ("gross_pitaevskii/cc2", {"params": {"V": np.cos}}, "uniform medium"),
    ],
)
def test_bad_arguments(name, arguments, message):
    with pytest.raises(InputError, match=message):
        conslaw.load(name).dispersion(**{"k": [1, 2], "step": 1} | arguments)


def test_a_step_that_loses_the_answer_warns():
    with pytest.warns(ConslawWarning, match="round-off"):
        zk.compile().dispersion([1], 1e-7)


def test_the_picture_has_the_scheme_beside_the_pde(tmp_path):
    figure = plot_dispersion(zk.compile()._linearised(0.5, None, None), tmp_path / "zk.png", "zk")
    (ax,) = figure.axes
    (k, exact), (_, ours) = (curve.get_data() for curve in ax.lines)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["PDE", "scheme"]
    assert exact == pytest.approx(-(k**3))
    assert ours == pytest.approx(-32 * sin(k / 2) * sin(k / 4) ** 2)
