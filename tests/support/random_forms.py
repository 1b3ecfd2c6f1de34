"""Seeded random expressions."""

from dataclasses import replace

import sympy as sp

from conslaw.codegen.algebra.atoms import jet
from conslaw.codegen.algebra.form import ONE, Form
from conslaw.codegen.algebra.frame import Frame

from support.equations import t, x, y


def frame_of(variables, discrete):
    return Frame(tuple(sp.Function(name)(*variables) for name in "uv"), variables, discrete)


FRAMES = {
    "continuous": frame_of((x, t), ()),
    "semidiscrete": frame_of((x, t), (0,)),
    "discrete": frame_of((x, t), (0, 1)),
    "continuous plane": frame_of((x, y, t), ()),
    "mixed plane": frame_of((x, y, t), (0,)),
    "semidiscrete plane": frame_of((x, y, t), (0, 1)),
}


def random_jet(rng, frame):
    index = tuple(rng.randint(-2, 2) if axis in frame.discrete else rng.choice([0, 0, 1, 2]) for axis in frame.axes)
    return jet(rng.randrange(len(frame.fields)), index)


def random_form(rng, frame, terms=3):
    def term():
        result = ONE * rng.choice([-3, -2, -1, 1, 2, 5])
        for _ in range(rng.randint(1, 3)):
            result *= Form.atom(random_jet(rng, frame))
        return result * rng.choice([ONE, ONE, ONE, Form.atom(frame.coordinate(rng.choice(frame.axes)))])

    return Form.sum(term() for _ in range(terms))


def with_coefficients(frame):
    """The frame with three coefficient functions: of the first variable, of space, and of every variable."""
    variables = frame.variables
    functions = zip("abc", (variables[:1], variables[-2::-1], variables), strict=True)
    return replace(frame, coefficients=tuple(sp.Function(name)(*arguments) for name, arguments in functions))


def random_form_with_coefficients(rng, frame):
    """Some of its terms hold no field."""

    def coefficient():
        return Form.atom(frame.coefficient_at_origin(rng.randrange(3)).at(random_jet(rng, frame).index))

    return random_form(rng, frame, 2) * coefficient() + coefficient() * rng.choice([ONE, coefficient()])


def random_stencil_expression(rng, values, axis, constants, depth=3):
    """Nested sums, products, differences and smooth functions, left unexpanded."""

    def part():
        return random_stencil_expression(rng, values, axis, constants, depth - 1)

    if depth == 0:
        return rng.choice(values)[rng.randint(-1, 1)]
    number = sp.Rational(rng.randint(-9, 9) or 1, rng.choice([1, 2, 3, 7, 315]))
    return rng.choice([
        lambda: part() + number * part(),
        lambda: part() - rng.choice(constants) * part() + number,
        lambda: part() * part(),
        lambda: part() ** 2 * (1 + rng.choice(constants) * axis.h**2),
        lambda: axis.D(part()),
        lambda: axis.mu(part()) + axis.Dc(part()),
        lambda: axis.D(axis.S(part(), -1), 2) * axis.h,
        lambda: rng.choice([sp.sin, sp.tanh, sp.atan, sp.Abs])(part()),
        lambda: part() / (2 + part() ** 2),
        lambda: (3 + part() ** 2) ** rng.choice([sp.Rational(3, 2), sp.Rational(-1, 2), sp.Rational(1, 3)]),
    ])()  # fmt: skip
