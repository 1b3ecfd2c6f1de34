"""Evaluate IR and sympy expressions on periodic arrays with NumPy, to compare kernels with."""

import operator
from functools import cache, reduce

import numpy as np
import sympy as sp

from conslaw.codegen.algebra.grid_functions import GridValue
from conslaw.codegen.ir.nodes import Call, Const, Load, Power, Product, Scalar, Sum

_FUNCTIONS = {"select": np.where, "finite_or_zero": np.nan_to_num, "atan": np.arctan, ">": np.greater, "<": np.less}
_FUNCTIONS["sinc"] = lambda x: np.sinc(x / np.pi)


def value(expr, names):
    @cache
    def of(node):
        match node:
            case Const():
                return float(node.value)
            case Scalar():
                return names[node.name]
            case Load():
                return np.roll(names[node.array], -node.offset[0])
            case Sum():
                return sum(map(of, node.terms))
            case Product():
                return reduce(operator.mul, map(of, node.factors))
            case Power():
                return of(node.base) ** float(node.exponent)
            case Call():
                return (_FUNCTIONS.get(node.function) or getattr(np, node.function))(*map(of, node.arguments))

    return of(expr)


def run_statements(statements, names):
    names = dict(names)
    for statement in statements:
        names[statement.name] = value(statement.value, names)
    return names


def run_loops(loops, names):
    return run_statements([each for loop in loops for each in (*loop.temporaries, *loop.stores)], names)


def sympy_value(expr, fields, rates, numbers):
    """`fields` and `rates` map field names to arrays; `numbers` maps symbols to values."""
    leaves = {**numbers}
    for node in expr.atoms(GridValue):
        leaves[node] = np.roll(fields[node.field_name], -node.offsets[0])
    for node in expr.atoms(sp.Derivative):
        leaves[node] = np.roll(rates[node.expr.field_name], -node.expr.offsets[0])
    names = {leaf: sp.Symbol(f"a{k}", real=True) for k, leaf in enumerate(leaves)}
    return sp.lambdify(list(names.values()), expr.xreplace(names), ["scipy", "numpy"], cse=True)(*leaves.values())
