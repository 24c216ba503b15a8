"""The types of a kernel's arguments. Its signature for Numba is read from them.

Arrays travel in named tuples, whose fields hold tensors at the call and NumPy arrays inside.
"""

import enum
from typing import Annotated, Any, get_type_hints

Real1 = Annotated[Any, "float64", 1]
Real2 = Annotated[Any, "float64", 2]
Real3 = Annotated[Any, "float64", 3]
Real4 = Annotated[Any, "float64", 4]
Real5 = Annotated[Any, "float64", 5]
Complex3 = Annotated[Any, "complex128", 3]
Complex4 = Annotated[Any, "complex128", 4]
Complex5 = Annotated[Any, "complex128", 5]
Complex6 = Annotated[Any, "complex128", 6]
Count1 = Annotated[Any, "int64", 1]
Count2 = Annotated[Any, "int64", 2]
Flag1 = Annotated[Any, "boolean", 1]
Flag2 = Annotated[Any, "boolean", 2]
Flag3 = Annotated[Any, "boolean", 3]


def numba_types(owner: Any) -> list[Any]:
    """Those of a function's arguments, or of a named tuple's fields."""
    hints = get_type_hints(owner, include_extras=True)
    return [_numba_type(hint) for name, hint in hints.items() if name != "return"]


def _numba_type(hint: Any) -> Any:
    from numba import types

    if hasattr(hint, "__metadata__"):
        kind, rank = hint.__metadata__
        return types.Array(getattr(types, kind), rank, "C")
    if issubclass(hint, enum.IntEnum):
        return types.int64  # Numba's fast check of a call's types knows no enums
    if issubclass(hint, tuple):
        return types.BaseTuple.from_types(numba_types(hint), hint)
    return {int: types.int64, float: types.float64, bool: types.boolean}[hint]


def picked(kind: Any, source: Any, **others: Any) -> Any:
    """The named tuple `kind`, with each field from `others` or else from `source`."""
    return kind(**{name: others.get(name, getattr(source, name, None)) for name in kind._fields})
