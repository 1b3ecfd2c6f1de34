"""Other packages, and conslaw, set to the same tasks. A module that needs a peer is imported only if it is there."""

from importlib.util import find_spec


def are_installed(*packages: str) -> bool:
    return all(find_spec(package) for package in packages)
