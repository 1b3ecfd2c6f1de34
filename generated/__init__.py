"""The shipped schemes, written here by the build."""
