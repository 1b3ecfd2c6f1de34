"""Runs compiled schemes, and knows no PDE. Private: use the names that `conslaw` exports."""
