"""Names in files: finding one as people spell it, and writing one that every reader accepts."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from conslaw.runtime.core.errors import InputError

_PART_WORDS = {"Re": ("re", "real"), "Im": ("im", "imag", "imaginary")}


def parts_of(field: str) -> list[str]:
    """The names under which to look for the real and the imaginary part of a complex field."""
    return [f"{part} {field}" for part in _PART_WORDS]


def _is_part(name: str, wanted: str) -> bool:
    """Whether `wanted` is a part such as "Re psi", and `name` another spelling of it, as Re(psi) and psi_real are."""
    part, _, field = wanted.partition(" ")
    if part not in _PART_WORDS or not field:
        return False
    word, own = "|".join(_PART_WORDS[part]), re.escape(field)
    pattern = rf"(({word})[\W_]*{own}|{own}[\W_]*({word}))[)\]]?(\s*[(\[].*[)\]])?"
    return bool(re.fullmatch(pattern, name.strip(), re.IGNORECASE))


def matching(wanted: str, names: Sequence[str], others: Sequence[str] = ()) -> list[int]:
    """Find the positions in `names` that could mean `wanted`.

    Exact matches are preferred, then names followed by a unit in brackets, and then names in another case. A name that
    belongs to one of `others` is not matched.
    """

    def plain(name: str) -> str:
        return re.sub(r"\s*[(\[].*[)\]]$", "", name.strip())

    for same in (
        lambda n: n == wanted,
        lambda n: plain(n) == wanted,
        lambda n: plain(n).casefold() == wanted.casefold(),
    ):
        if places := [
            k
            for k, name in enumerate(names)
            if same(name) and (name == wanted or plain(name) not in set(others) - {wanted})
        ]:
            return places
    return [k for k, name in enumerate(names) if name not in others and _is_part(name, wanted)]


def named(name: str, names: Sequence[str], taken: Sequence[str]) -> str | None:
    if len(places := matching(name, names, taken)) > 1:
        raise InputError(f"more than one of its arrays could be {name!r}. Rename the others.")
    return names[places[0]] if places else None


def unique(names: list[str]) -> list[str]:
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "_"
        taken.append(name)
    return taken


def in_ascii(name: str) -> str:
    """Reduce a name to ASCII letters, digits and underscores, the only characters on which NetCDF readers agree.

    A result file stores the original name in the attribute `long_name`.
    """
    plain = re.sub(r"\W", "_", re.sub(r"[^\0-\x7f]", _spelt, name), flags=re.ASCII)[:200]
    return plain if plain[:1].isalpha() else f"v{plain}"


def _spelt(character: re.Match[str]) -> str:
    return unicodedata.name(character[0], "_").split()[-1].lower()
