"""Refusals of input that the user can mend, as opposed to bugs of ours."""

import difflib
import importlib
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

from robustbf.base.class_paths import publish

MAX_ENTRIES = 2**27  # of one array that we read or draw: 2 GiB as complex128
ROOM = 2  # working memory, in such arrays
PASSES = 2**9  # work, in passes over one: about an hour


@publish
class InputError(ValueError):
    """Bad input. The message names the argument, what was found and what is expected."""


def check_number(
    name: str, value: Any, kind: type, least: float, most: float = math.inf, strict: bool = False
) -> None:
    """Refuse a `value` that is not a finite number of `kind` (int or float) in the range."""
    numeric = isinstance(value, numbers.Integral if kind is int else numbers.Real)
    in_range = numeric and least <= value <= most and not (strict and value == least)
    if in_range and abs(value) < math.inf and not isinstance(value, bool):
        return
    noun = "an integer" if kind is int else "a finite number"
    lower = "" if least == -math.inf else f" {'above' if strict else 'of at least'} {least:g}"
    upper = "" if most == math.inf else f" and at most {most:g}"
    raise InputError(f"{name} must be {noun}{lower}{upper}, found {value!r}")


def check_size(what: str, shape: Sequence[int], max_entries: int) -> None:
    """Refuse an array of `shape` before its memory is taken."""
    entries = math.prod(int(size) for size in shape)
    if entries > max_entries:
        raise InputError(
            f"{what} makes {' x '.join(map(str, shape))} = {entries:,} entries, past the limit of "
            f"{max_entries:,} ({max_entries / 2**26:.3g} GiB). Split the job, or raise max_entries"
        )


def check_room(what: str, entries: int, max_entries: float) -> None:
    """Refuse temporaries that take as much memory as so many complex `entries`."""
    if entries > (limit := ROOM * max(max_entries, MAX_ENTRIES)):
        raise InputError(
            f"{what} needs about {-(-entries // 2**26):,} GiB of working memory, past the limit of "
            f"{limit / 2**26:.3g} GiB. Split the job, or raise max_entries"
        )


def check_work(
    what: str, entries: int, max_entries: float, cure: str = "Split the job, or raise max_entries"
) -> None:
    """Refuse work that takes as long as drawing and using so many random `entries`."""
    if entries > (limit := PASSES * max(max_entries, MAX_ENTRIES)):
        raise InputError(
            f"{what} would take hours or more: it is {-(-entries // int(limit)):,} times the limit "
            f"of {limit:.3g} steps. {cure}"
        )


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The key that `name` was probably meant for: it is spelled alike, or has it as a word."""
    name = name.lower()

    def likeness(key: str) -> float:
        return difflib.SequenceMatcher(None, name, key.rpartition(".")[2]).ratio()

    def is_near(key: str) -> bool:
        begins = len(name) > 2 and re.search(rf"(^|[._]){re.escape(name)}", key)
        return bool(begins) or name in re.split("[._]", key) or likeness(key) >= 0.6

    return max(filter(is_near, sorted(known)), key=likeness, default=None)


def import_extra(module: str, extra: str, needed_by: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_by} needs the '{extra}' extra ({error}). "
            f"Install it from a clone with: pip install '.[{extra}]'"
        ) from error
