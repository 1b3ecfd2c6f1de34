"""From the IR to Cython."""
