"""The functions that the IR can call, with their partial derivatives."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from conslaw.codegen.ir.nodes import ONE, ZERO, Call, Node, add, const, multiply, power, subtract

_TWO_OVER_ROOT_PI = const(Fraction("1.12837916709551257389615890312154517"))
_HALF = Fraction(1, 2)


def call(function: str, *arguments: Node) -> Node:
    return Call(function, arguments)


def _minus(x: Node) -> Node:
    return multiply([const(-1), x])


def _square(x: Node) -> Node:
    return power(x, 2)


def _over_radius_squared(top: Node, y: Node, x: Node) -> Node:
    return multiply([top, power(add([_square(x), _square(y)]), -1)])


# Functions have their names in C's math.h, apart from those in OWN, which the Cython template defines.
OWN = ("sign", "sinc")
VECTORISED = ("sin", "cos", "exp", "log", "sinh", "cosh", "tanh")  # those in runtime/native/elementary.h
PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "sin": lambda x: (call("cos", x),),
    "cos": lambda x: (_minus(call("sin", x)),),
    "tan": lambda x: (add([ONE, _square(call("tan", x))]),),
    "sinh": lambda x: (call("cosh", x),),
    "cosh": lambda x: (call("sinh", x),),
    "tanh": lambda x: (subtract(ONE, _square(call("tanh", x))),),
    "asin": lambda x: (power(subtract(ONE, _square(x)), -_HALF),),
    "acos": lambda x: (_minus(power(subtract(ONE, _square(x)), -_HALF)),),
    "atan": lambda x: (power(add([ONE, _square(x)]), -1),),
    "asinh": lambda x: (power(add([ONE, _square(x)]), -_HALF),),
    "acosh": lambda x: (power(subtract(_square(x), ONE), -_HALF),),
    "atanh": lambda x: (power(subtract(ONE, _square(x)), -1),),
    "atan2": lambda y, x: (_over_radius_squared(x, y, x), _over_radius_squared(_minus(y), y, x)),
    "exp": lambda x: (call("exp", x),),
    "log": lambda x: (power(x, -1),),
    "pow": lambda x, y: (
        multiply([y, call("pow", x, subtract(y, ONE))]),
        multiply([call("pow", x, y), call("log", x)]),
    ),
    "erf": lambda x: (multiply([_TWO_OVER_ROOT_PI, call("exp", _minus(_square(x)))]),),
    "erfc": lambda x: (_minus(multiply([_TWO_OVER_ROOT_PI, call("exp", _minus(_square(x)))])),),
    "fabs": lambda x: (call("sign", x),),
    "sinc": lambda x: (call("sinc_slope", x),),
    "sign": lambda x: (ZERO,),
    "floor": lambda x: (ZERO,),
    "ceil": lambda x: (ZERO,),
}

# These are infix operators, spelt as in Cython. They occur only in the first argument of SELECT.
CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "and", "or")
SELECT = "select"  # (condition, value if it holds, value if not)
FINITE_OR_ZERO = "finite_or_zero"
