"""The errors and the warning that users see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from conslaw.codegen.discovery.family import Families
    from conslaw.runtime.solution import Solution


class ConslawError(Exception):
    """The base of every error that conslaw raises."""


class InputError(ConslawError, ValueError):
    """A spec, an option or some data cannot be used."""


class NotConserved(ConslawError):
    """A claimed conservation law is false, or could not be proved."""


class BuildError(ConslawError):
    """Generated code could not be compiled or loaded."""


class ConvergenceError(ConslawError):
    """A step failed. `solution` holds the run up to its last good state."""

    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


class DiscoveryTimeout(ConslawError):
    """A search ran out of time. `partial` holds the families that keep the laws it had finished."""

    def __init__(self, message: str, partial: Families | None = None) -> None:
        super().__init__(message)
        self.partial = partial


class ConslawWarning(UserWarning):
    """The work goes on, but not quite as asked."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    choices = f"The choices are {', '.join(names)}." if names else "There are none."
    return InputError(f"Unknown {kind} {name!r}.{hint} {choices}")
