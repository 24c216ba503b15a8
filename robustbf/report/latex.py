"""Any text as ASCII that pdflatex prints with no package, and a table made of it."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

GREEK_CAPITALS = "gamma|delta|theta|lambda|xi|pi|sigma|upsilon|phi|psi|omega"  # not Latin letters
MARKS = {
    **{mark: f"\\{mark}" for mark in "&%#_{}"},
    "$": r"$\$$",  # the text font's dollar may exist only as a bitmap
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"*": "{*}", "`": "{`}", "\N{EN DASH}": r"\textendash{}", "—": r"\textemdash{}"},
    **{"\N{RIGHT SINGLE QUOTATION MARK}": "'", "“": "{``}", "”": "''", "°": r"$^\circ$"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "æ": r"\ae{}"},
    **{"Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "\N{LATIN SMALL LETTER DOTLESS I}": r"\i{}"},
    **{"±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$", "≈": r"$\approx$", "∞": r"$\infty$"},
    **{"→": r"$\rightarrow$", "·": r"$\cdot$", "²": "$^2$", "³": "$^3$", "\N{MINUS SIGN}": "$-$"},
    **{"\N{MULTIPLICATION SIGN}": r"$\times$", "\N{SCRIPT SMALL L}": r"$\ell$"},
}
# The command of each combining accent.
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def _greek(name: str, capital: bool) -> str:
    name = name.lower().replace("lamda", "lambda")
    if capital:
        return f"$\\{name.title()}$" if re.fullmatch(GREEK_CAPITALS, name) else name.title()
    return "o" if name == "omicron" else f"$\\{name.replace('epsilon', 'varepsilon')}$"


def _character(mark: str) -> str:
    if mark in MARKS:
        return MARKS[mark]
    if mark.isspace():
        return " "
    if mark.isascii() and mark.isprintable():
        return mark
    if "\u0391" <= mark <= "\u03c9" and (
        greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(mark, ""))
    ):
        return _greek(greek[2], greek[1] == "CAPITAL")
    parts = unicodedata.normalize("NFKD", mark)
    base, rest = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and rest in ACCENTS:
        return f"\\{ACCENTS[rest]}{{{base}}}"
    if parts != mark and (parts.isascii() or not rest):  # such as a ligature, or the micro sign
        return "".join(map(_character, parts))
    return f"{{[}}U+{ord(mark):04X}{{]}}"  # pdflatex has no such letter


def escaped(text: str) -> str:
    marks = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub("-(?=-)", "-{}", marks)  # or two hyphens would be a dash


def tabular(
    head: Sequence[str], blocks: Sequence[Sequence[Sequence[str]]], left: int, notes: Sequence[str]
) -> str:
    """A booktabs table. `head` and `notes` are text, and the cells of `blocks` are LaTeX.

    A rule stands above each block of rows, and the first `left` columns are set flush left.
    """
    layout = "l" * left + "r" * (len(head) - left)
    lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
    lines.append(" & ".join(map(escaped, head)) + r" \\")
    for block in blocks:
        lines += [r"\midrule", *(" & ".join(row) + r" \\" for row in block)]
    lines.append(r"\bottomrule")
    width = max(45, sum(max(len(name), 12) + 2 for name in head))  # so that no note widens it
    for line in (line for note in notes for line in textwrap.wrap(note, width)):
        lines.append(rf"\multicolumn{{{len(head)}}}{{l}}{{\footnotesize {escaped(line)}}} \\")
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"
