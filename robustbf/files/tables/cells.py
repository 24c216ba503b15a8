"""What one cell of a table holds."""

import re

Cell = str | float  # an empty one is ""

MINUS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
MISSING = re.compile(r"n\.?/?a\.?|<na>|null|none|missing|true|false|[-?.]+", re.IGNORECASE)
MISTYPED = re.compile(r"[-+(.\N{MINUS SIGN}]*\d")
FAULT = re.compile(r"#[A-Z#]|=\S")  # a spreadsheet's #DIV/0!, or a formula with no value


def number(cell: Cell) -> complex | None:
    """Such as 0.5, 1e-7, 1.5-2i or (1.5-2j). A comma is a decimal comma."""
    if not isinstance(cell, str):
        return complex(cell)
    if "_" in cell or cell.lower() in ("i", "j"):  # Python would take both
        return None
    try:
        return complex(float(cell))
    except ValueError:
        text = cell.translate(MINUS).lower().replace(",", ".")
    text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
    if re.fullmatch(r"\([^ij]*\)", text):  # a spreadsheet's negative number, or not
        return None
    try:
        return complex(re.sub(r"\*?[ij](?=\)?$)", "j", text))
    except ValueError:
        return None


def is_text(cell: Cell) -> bool:
    """Whatever can label a row, such as 1-1 or a date. A missing value cannot."""
    if not isinstance(cell, str) or not cell or number(cell) is not None:
        return False
    return not FAULT.match(cell) and not MISSING.fullmatch(cell)


def is_word(cell: Cell) -> bool:
    """A name or a title, as opposed to a number gone wrong."""
    return is_text(cell) and not MISTYPED.match(str(cell))


def is_integer(cell: Cell) -> bool:
    """Whether it is written as a count: 2, and not 2.0."""
    return cell.isdecimal() if isinstance(cell, str) else isinstance(cell, int)


def counts_from(start: int, cells: list[Cell]) -> bool:
    return list(map(str, cells)) == [str(start + index) for index in range(len(cells))]
