"""Exact algebra of differential and difference expressions."""
