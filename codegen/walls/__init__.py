"""Walls: which conditions a scheme can take, and which of its laws survive them.

Runs use this package too, so only `analysis`, `reflections` and `certificate` import sympy.
"""
