"""PDEs, schemes and their certificates."""
