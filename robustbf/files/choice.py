"""Which of a file's arrays is meant."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

from robustbf.base.refusals import InputError
from robustbf.files import tree
from robustbf.files.tree import Cell, Claim, Group, Numbers, Unread

Named = Mapping[str, Numbers | Unread]
# What people call channels and beams. A name only settles what the shapes leave open.
USUAL_NAMES = {
    "h": r"h([_\d].*|est|hat|true|all)?|.*chan.*|csi.*",
    "v": r"[vwf]([_\d].*|opt)?|.*(beam|precod).*",
}


@dataclass(frozen=True)
class Choice:
    name: str
    array: Numbers
    doubts: tuple[str, ...] = ()


def listing(named: Named, most: int = 30) -> str:
    lines = [
        f"\n  {name or '(unnamed)'} {x.shape if isinstance(x, Numbers) else f'({x.what})'}"
        for name, x in named.items()
    ]
    return "".join(lines[:most]) + (f"\n  and {len(lines) - most} more" * (len(lines) > most))


def imaginary_twin(name: str, names: Mapping[str, object]) -> str | None:
    """Among `names`, the one that reads as the imaginary part of `name`, as H_imag of H_real."""
    lowered = {other.lower(): other for other in names}
    for real, imag in tree.PART_NAMES:
        for found in re.finditer(real, name.lower()):
            twin = name[: found.start()] + imag + name[found.end() :]
            if twin.lower() in lowered:
                return lowered[twin.lower()]
    return None


def _rank(x: Numbers | Unread) -> int:
    """0 for a scalar, 1 for a vector, and 2 for anything larger."""
    if isinstance(x, Unread):
        return x.claim
    long_axes = sum(size > 1 for size in x.shape)
    return 2 if len(x.shape) > 2 and (long_axes or not x.matlab) else min(2, long_axes)


def _candidates(named: Named) -> list[str]:
    """What the user may mean. Scalars and vectors beside a larger array are settings."""
    ranks: dict[Hashable, tuple[str, int]] = {}
    for name, x in named.items():
        ranks.setdefault((isinstance(x, Numbers) and x.identity) or name, (name, _rank(x)))
    top = max([0, *(rank for _, rank in ranks.values())])
    return [name for name, rank in ranks.values() if rank == top]


def by_key(root: Group, source: str, key: str, key_name: str) -> Choice:
    """`key_name` spells the option, for messages."""
    key = str(key).strip("/")
    node = tree.find(root, key)
    if node is not None and (found := tree.stacked(node)):
        return Choice(key, found)
    sheet, _, reading = key.rpartition("/")
    if isinstance(table := root.members.get(sheet, lambda: None)(), Numbers):
        for found in (table, *table.others):
            if found.table and found.table.key == reading:
                return Choice(sheet, replace(found, others=()))
    where, inside = (key, node) if isinstance(node, Cell | Group) else ("", root)
    raise InputError(
        f"{key_name}{key} is not {'one' if where else 'a'} numeric array in {source}, "
        f"which has:{listing(dict(tree.leaves(inside, where)))}"
    )


def logical(root: Group, key: str | None) -> Choice | None:
    """The logical array that `key` names, or without one the file's only variable, as numbers."""
    named = dict(tree.leaves(root)) if key is None else {key: tree.find(root, key.strip("/"))}
    found = [(name, x.flags) for name, x in named.items() if isinstance(x, Unread) and x.flags]
    return Choice(*found[0]) if found and len(named) == 1 else None


def the_only(
    root: Group, source: str, usual_key: str | None, key_name: str, imag_name: str | None
) -> Choice:
    """The one candidate; failing that, the one outside cell arrays, or outside structs too.

    `usual_key` says whether channels or beams are wanted. The last two spell the options.
    """
    named = dict(tree.leaves(root))
    arrays = {name: x for name, x in named.items() if isinstance(x, Numbers)}
    outside = [dict(tree.leaves(root, cells=False, structs=inside)) for inside in (True, False)]
    everything = _candidates(named)
    no_cells, plain = (_candidates({n: x for n, x in arrays.items() if n in o}) for o in outside)

    def usual(name: str) -> bool:
        pattern = USUAL_NAMES.get(usual_key or "")
        steps = re.split("[./]", name.lower())
        return pattern is not None and any(re.fullmatch(pattern, step) for step in steps)

    def may_pass_over_the_rest(name: str) -> bool:
        if any(_rank(named[other]) == Claim.ALWAYS for other in everything):
            return False
        scalar = usual_key is not None and _rank(named[name]) == 0
        return usual(name) or not (scalar or any(map(usual, everything)))

    found = [names[0] for names in (plain, no_cells) if len(names) == 1]
    found = sorted(filter(may_pass_over_the_rest, found), key=lambda name: not usual(name))
    if len(everything) == 1 and (only := everything[0]) in arrays:
        named_better = found and usual(found[0]) and not usual(only) and _rank(named[found[0]])
        found.insert(bool(named_better), only)
    if not found:
        raise _refusal(named, everything, source, key_name, imag_name)
    name = found[0]
    rivals = [x for x in dict.fromkeys((*everything, *plain)) if x != name and _rank(named[x]) > 0]
    if usual(name) and not any(_rank(named[x]) > _rank(named[name]) for x in rivals if x in arrays):
        rivals = list(filter(usual, rivals))
    if not rivals:
        return Choice(name, arrays[name])
    doubt = (
        f"'{name}' is read from {source}, which also holds '{rivals[0]}'. "
        f"{key_name}{name} confirms this choice"
    )
    return Choice(name, arrays[name], (doubt,))


def _refusal(
    named: Named, possible: list[str], source: str, key_name: str, imag_name: str | None
) -> InputError:
    arrays = {name: x for name in possible if isinstance(x := named[name], Numbers)}
    arrays = arrays or {name: x for name, x in named.items() if isinstance(x, Numbers)}
    if not arrays:
        first = named[possible[0]] if possible else None
        if isinstance(first, Unread) and first.refusal:
            return first.refusal
        return InputError(f"{source} holds no numeric array{':' * bool(named)}{listing(named)}")
    pairs = [(name, twin) for name in arrays if (twin := imaginary_twin(name, arrays))]
    if pairs and imag_name:
        cure = "For real and imaginary parts, add {2}{0} {3}{1}".format(
            *pairs[0], key_name, imag_name
        )
    elif possible[0] in arrays:
        cure = f"Choose one, for example with {key_name}{possible[0]}"
    else:
        cure = (
            f"'{possible[0]}' cannot be read. Save it as a plain array, or choose with {key_name}"
        )
    return InputError(f"{source} holds several variables:{listing(named)}\n{cure}")
