"""NumPy and SciPy programs that the speed of conslaw is measured against."""
