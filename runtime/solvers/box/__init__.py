"""The compiled solver for two or three space variables."""
