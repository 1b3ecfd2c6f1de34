"""A scheme's kernels outside a run: its system of equations on a grid, and its dispersion relation."""
