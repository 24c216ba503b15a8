"""Numbers for Numba that hold `WIDTH` lanes, so that one instruction serves as many BSs.

They are real or complex, and take the usual arithmetic, also with plain numbers. A comparison gives
flags for `where` and `some`, and `lane_of` a plain number. LLVM maps them to the vector units
that the CPU has. Its own vectoriser gains nothing on loops over two to four antennas.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import _empty_nd_impl

from robustbf.kernels.build import piece

WIDTH = 4  # doubles in a register of AVX2
Lanes = Any  # one such number, or an array of them

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_ZERO = ir.Constant(_VECTOR, None)


class Kind(types.Type):
    def __init__(self, name: str, layout: Any) -> None:
        super().__init__(f"robustbf.{name}_lanes")
        self.layout = layout


REAL = Kind("real", _VECTOR)
COMPLEX = Kind("complex", ir.ArrayType(_VECTOR, 2))
FLAGS = Kind("flag", ir.VectorType(ir.IntType(1), WIDTH))


@register_model(Kind)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Kind) -> None:
        super().__init__(manager, kind, kind.layout)


def _joint(*kinds: Any) -> Kind:
    """The kind of a result."""
    return COMPLEX if any(x == COMPLEX or isinstance(x, types.Complex) for x in kinds) else REAL


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The vector of a real number, or the two of a complex one. A plain one fills all lanes."""
    if _joint(kind) == COMPLEX:
        parts = cgutils.unpack_tuple(builder, value, 2)
    else:
        parts = [value if kind == REAL else context.cast(builder, value, kind, types.float64)]
    if isinstance(kind, Kind):
        return parts
    first = ir.Constant(ir.VectorType(_INDEX, WIDTH), None)
    alone = (builder.insert_element(_ZERO, x, _INDEX(0)) for x in parts)
    return [builder.shuffle_vector(x, _ZERO, first) for x in alone]


def _lowered(rule: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Numba's code generator for a `rule` from the arguments' parts to the result's."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Unrolling a loop over lanes costs more than it gains, both to compile and to run.
        builder.function.attributes.add("optsize")
        given = [
            x if kind == FLAGS else _parts(context, builder, x, kind)
            for x, kind in zip(values, signature.args, strict=True)
        ]
        parts = rule(builder, *given)
        if len(parts) == 1:
            return parts[0]
        whole = context.get_constant_null(signature.return_type)
        return builder.insert_value(builder.insert_value(whole, parts[0], 0), parts[1], 1)

    return generate


def _pairs(x: list[Any], y: list[Any]) -> list[tuple[Any, Any]]:
    count = max(len(x), len(y))
    return list(zip([*x, _ZERO][:count], [*y, _ZERO][:count], strict=True))


def _product(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    terms = [builder.fmul(a, b) for a in x for b in y]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3]), builder.fadd(terms[1], terms[2])]


def _compare(sign: str, builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
    return [builder.fcmp_ordered(sign, *x, *y)]


def _operator(rule: Callable[..., list[Any]], *names: Any, result: Kind | None = None) -> None:
    def kind(x: Any, y: Any) -> Kind | None:
        return (result or _joint(x, y)) if isinstance(x, Kind) or isinstance(y, Kind) else None

    for name in names:
        type_callable(name)(lambda _: kind)
        for pair in ((Kind, Kind), (Kind, types.Number), (types.Number, Kind)):
            lower_builtin(name, *pair)(_lowered(rule))


_operator(lambda b, x, y: [b.fadd(*pair) for pair in _pairs(x, y)], operator.add, operator.iadd)
_operator(lambda b, x, y: [b.fsub(*pair) for pair in _pairs(x, y)], operator.sub, operator.isub)
_operator(_product, operator.mul, operator.imul)
_operator(lambda b, x, y: [b.fdiv(part, *y) for part in x], operator.truediv)
_operator(partial(_compare, ">"), operator.gt, result=FLAGS)
_operator(partial(_compare, "=="), operator.eq, result=FLAGS)
_operator(lambda b, x, y: [b.and_(x, y)], operator.and_, result=FLAGS)
_operator(lambda b, x, y: [b.or_(x, y)], operator.or_, result=FLAGS)


@intrinsic
def filled(_: Any, x: Any) -> Any:
    """A plain number in every lane."""
    return _joint(x)(x), _lowered(lambda _, parts: parts)


@intrinsic
def real(_: Any, x: Any) -> Any:
    return REAL(x), _lowered(lambda _, parts: parts[:1])


@intrinsic
def imag(_: Any, x: Any) -> Any:
    return REAL(x), _lowered(lambda _, parts: parts[1:])


@intrinsic
def times_i(_: Any, x: Any) -> Any:
    return COMPLEX(x), _lowered(lambda builder, parts: [builder.fneg(parts[1]), parts[0]])


@intrinsic
def conj(_: Any, x: Any) -> Any:
    return COMPLEX(x), _lowered(lambda builder, parts: [parts[0], builder.fneg(parts[1])])


@intrinsic
def abs2(_: Any, x: Any) -> Any:
    def rule(builder: Any, parts: list[Any]) -> list[Any]:
        return [builder.fadd(*(builder.fmul(part, part) for part in parts))]

    return REAL(x), _lowered(rule)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    def rule(builder: Any, parts: list[Any]) -> list[Any]:
        shape, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        return [builder.call(cgutils.get_or_insert_function(builder.module, shape, name), parts)]

    return REAL(x), _lowered(rule)


@intrinsic
def where(_: Any, flags: Any, x: Any, y: Any) -> Any:
    def rule(builder: Any, chosen: Any, one: list[Any], other: list[Any]) -> list[Any]:
        return [builder.select(chosen, *pair) for pair in _pairs(one, other)]

    return _joint(x, y)(flags, x, y), _lowered(rule)


@intrinsic
def larger(_: Any, x: Any, y: Any) -> Any:
    """`max(x, y)`, which is NaN if `x` is."""

    def rule(builder: Any, one: list[Any], other: list[Any]) -> list[Any]:
        return [builder.select(*_compare(">", builder, other, one), *other, *one)]

    return REAL(x, y), _lowered(rule)


@intrinsic
def some(_: Any, flags: Any) -> Any:
    def rule(builder: Any, chosen: Any) -> list[Any]:
        bits = ir.IntType(WIDTH)
        return [builder.icmp_unsigned("!=", builder.bitcast(chosen, bits), bits(0))]

    return types.boolean(flags), _lowered(rule)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes."""

    def rule(builder: Any, parts: list[Any]) -> list[Any]:
        terms = [builder.extract_element(*parts, _INDEX(lane)) for lane in range(WIDTH)]
        while len(terms) > 1:
            terms = list(map(builder.fadd, terms[: len(terms) // 2], terms[len(terms) // 2 :]))
        return terms

    return types.float64(x), _lowered(rule)


@intrinsic
def places(_: Any) -> Any:
    """0, 1, 2, ...: each lane's own number."""
    return REAL(), _lowered(lambda _: [ir.Constant(_VECTOR, list(map(float, range(WIDTH))))])


@intrinsic
def lane_of(_: Any, x: Any, n: Any) -> Any:
    """The plain number in lane `n % WIDTH`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lane = builder.and_(values[1], values[1].type(WIDTH - 1))

        def rule(_: Any, parts: list[Any], __: Any) -> list[Any]:
            return [builder.extract_element(part, lane) for part in parts]

        return _lowered(rule)(context, builder, signature, values)

    return (types.complex128 if x == COMPLEX else types.float64)(x, types.int64), generate


@intrinsic
def empty(_: Any, shape: Any, like: Any) -> Any:
    """An array of lanes, which are real or complex as the plain number `like` is."""
    kind = types.Array(_joint(like), len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, values[0])
        return _empty_nd_impl(context, builder, kind, sizes)._getvalue()

    return kind(types.UniTuple(types.int64, len(shape)), like), generate


@piece
def groups_of(count: int) -> int:
    """How many numbers hold `count` lanes."""
    return (count + WIDTH - 1) // WIDTH
