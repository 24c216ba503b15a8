"""The error for input that the user can mend, as opposed to a bug of ours."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the argument, what was found and what is expected."""


def import_extra(module: str, extra: str, needed_by: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_by} needs the '{extra}' extra ({error}). "
            f"Install it from a clone with: pip install '.[{extra}]'"
        ) from error
