"""From Cython to extension modules."""
