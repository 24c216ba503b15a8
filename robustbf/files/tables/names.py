"""What the names of a table's columns say: labels of its rows, parts of numbers, or a series."""

import re
from collections import Counter, defaultdict

from robustbf.base.refusals import InputError
from robustbf.files.tree import PART_NAMES

LABEL = re.compile(
    r"(user|ue|cell|sector|site|bs|ap|antenna|ant|rx|tx|stream|link|batch|reali[sz]ation|draw|drop"
    r"|sample|trial|subcarrier|row|name|label|[bijkmn])?s?[\s_.-]*(id|idx|index|no|nr|num|number|#)?"
    r"\.?|unnamed: \d+|level_\d+"
)
NUMBERED = re.compile(r"\d")
PAIRS = (("real", "imaginary"), ("real", "imaginär"), *PART_NAMES, ("i", "q"))
MAGNITUDE = re.compile(
    r"(?<![a-z])(r|rho|abs|mod|ampl?|amplitude|mag|magnitude|betrag|gain|power)(?![a-z])"
)
ANGLE = re.compile(r"(?<![a-z])(phase|angle|arg|ang|ph[ai]?|theta|θ|φ|deg|rad|winkel)(?![a-z])")
ONLY_ANGLE = re.compile(r"(\w*[\W_])?(phase|angle|arg)(?![a-z]| [a-z]{3}).*")


def kind(name: str, column: int) -> str:
    """The name without its number: h1 and h2 are of one kind, and so are a and b."""
    name = re.sub(r"(?<=\D)\.\d+$", "", name)  # pandas tells equal names apart so
    letter = chr(ord("a") + min(column, 25))
    return re.sub(rf"[\W\d_]|(?<![a-z]){letter}$", "", name)


def numbers_in(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", name)))


def axis_word(name: str) -> str:
    """Ours for a column of labels such as "UE id", or "" if it does not say."""
    found = re.match(r"(user|ue|cell|bs|antenna|ant|batch|reali[sz]ation|drop)s?(?![a-z])", name)
    other = {"ue": "user", "ant": "antenna", "drop": "batch", "real": "batch"}
    return other.get(found[1][:4], found[1]) if found else ""


def refuse_polar(names: list[str], source: str, *, title: bool) -> None:
    """`title`: the names may be the words of one, which can speak of a phase."""
    names = [name for name in names if not LABEL.fullmatch(name)]
    angles = list(filter(ANGLE.search, names))
    magnitudes = [name for name in names if MAGNITUDE.search(name) and name not in angles]
    alone = [name for name in angles if ONLY_ANGLE.fullmatch(name) and " " not in name[:5]]
    if (angles and magnitudes and (not title or len(angles + magnitudes) == len(names))) or (
        alone and len(names) > 1 and not title
    ):
        raise InputError(
            f"{source} has a column '{angles[0]}'. Give complex numbers, or real and imaginary "
            "parts under names such as re1 and im1"
        )


def paired_parts(names: list[str], source: str) -> list[tuple[int, int]]:
    """The real and the imaginary columns, if each has a twin such as re1 and im1, in any order."""
    for real, imag in PAIRS:
        free: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(names):
            free[name].append(column)
        pairs = []
        for column, name in enumerate(names):
            twins = (name[: x.start()] + imag + name[x.end() :] for x in re.finditer(real, name))
            if twin := next((twin for twin in twins if free[twin]), None):
                pairs.append((column, free[twin].pop(0)))
        alone = set(range(len(names))).difference(*pairs)
        if pairs and not alone:
            return pairs
        if pairs and len(real) > 1:
            raise InputError(
                f"{source} has columns of real and imaginary parts, but '{names[min(alone)]}' has "
                "no twin. Remove it, or call it 'index' if it labels the rows"
            )
    return []


def series_doubts(names: list[str], source: str) -> list[str]:
    """Columns of values form one series. A distance or a total beside them does not."""
    kinds = [kind(name, column) for column, name in enumerate(names)]
    counts, numbers = Counter(kinds), list(map(numbers_in, names))
    if len(counts) > 1 and len(set(names)) > 1:
        main = max(range(len(names)), key=lambda at: (bool(numbers[at]), counts[kinds[at]]))
        odd = [f"'{name}'" for name, its in zip(names, kinds, strict=True) if its != kinds[main]]
        return [
            f"the column(s) {', '.join(odd[:4])}{', ...' * (len(odd) > 4)} of {source} are named "
            f"unlike '{names[main]}', but are read as more values of the same kind. Remove what "
            "is not, or name all columns as one series, such as h1, h2 or re1, im1, re2, im2"
        ]
    if all(len(found) == 1 for found in numbers) and numbers != sorted(numbers):
        return [f"the columns of {source} are out of order. They are read as they stand"]
    return []
