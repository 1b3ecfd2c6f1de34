"""Split the solutions of a polynomial system into irreducible components. Knows nothing of schemes."""
