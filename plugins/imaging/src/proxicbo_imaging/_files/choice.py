"""Which of a file's images are meant."""

import fnmatch
from collections.abc import Mapping
from pathlib import Path

from proxicbo_core import InputError

_MOST_LISTED = 12


def chosen(names: Mapping[int, str], choice: str, path: Path) -> list[int]:
    """``choice`` is a name, in which * stands for any text, or else a number."""
    exact = [number for number, name in names.items() if name == choice]
    if not exact and choice.isdecimal() and int(choice) in names:
        return [int(choice)]
    like = (n for n, name in names.items() if fnmatch.fnmatchcase(name.upper(), choice.upper()))
    if not (found := exact or list(like)):
        raise InputError(f"There is no image {choice!r}. {how_to_choose(names, path)}")
    return found


def how_to_choose(names: Mapping[int, str], path: Path) -> str:
    listed = [f"{number} ({name})" if name else str(number) for number, name in names.items()]
    more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return (
        f"The file's images are {', '.join(listed[:_MOST_LISTED])}{more}. Choose one by its number "
        f"or name, as in {path.name}:{next(iter(names))}."
    )
