"""Extended precision on SIMD vectors, as LLVM intrinsics for numba.

A number is an unevaluated sum of up to MAX_LIMBS doubles, and a register holds LANES numbers.
Sums and products keep every rounding error, by two-sum and fused multiply-add, down to the last
limb. They skip renormalising: the error is relative to the operands' majorants, not to the result,
which is all that the bound in `tape` assumes.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
MAX_LIMBS = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
Limbs = list[Any]


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = f"llvm.fma.v{LANES}f64" if a.type == _VECTOR else "llvm.fma.f64"
    signature = ir.FunctionType(a.type, [a.type] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b, c])


def _two_sum(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    total = builder.fadd(a, b)
    b_part = builder.fsub(total, a)
    a_error = builder.fsub(a, builder.fsub(total, b_part))
    return total, builder.fadd(a_error, builder.fsub(b, b_part))


def _collect(builder: Any, levels: list[Limbs]) -> Limbs:
    """Sum each level into one limb, and hand its rounding errors to the next."""
    for index, terms in enumerate(levels):
        while len(terms) > 1:
            a, b = terms.pop(0), terms.pop(0)
            if index + 1 == len(levels):
                terms.append(builder.fadd(a, b))
            else:
                total, error = _two_sum(builder, a, b)
                terms.append(total)
                levels[index + 1].append(error)
    return [terms[0] for terms in levels]


def _add(builder: Any, a: Limbs, b: Limbs) -> Limbs:
    return _collect(builder, [list(pair) for pair in zip(a, b, strict=True)])


def _subtract(builder: Any, a: Limbs, b: Limbs) -> Limbs:
    return _add(builder, a, [builder.fneg(limb) for limb in b])


def _multiply(builder: Any, a: Limbs, b: Limbs) -> Limbs:
    count = len(a)
    levels: list[Limbs] = [[] for _ in a]
    for level in range(count - 1):
        for i in range(level + 1):
            product = builder.fmul(a[i], b[level - i])
            levels[level].append(product)
            levels[level + 1].append(_fused(builder, a[i], b[level - i], builder.fneg(product)))
    last = levels[-1].pop() if levels[-1] else ir.Constant(_VECTOR, None)
    for i in range(count):
        last = _fused(builder, a[i], b[count - 1 - i], last)
    levels[-1].append(last)
    return _collect(builder, levels)


def _normalise(builder: Any, a: Limbs, _: Limbs) -> Limbs:
    """The same sum, with its weight moved into the first limbs."""
    limbs = list(a)
    for _sweep in range(len(limbs) - 1):
        for i in reversed(range(len(limbs) - 1)):
            limbs[i], limbs[i + 1] = _two_sum(builder, limbs[i], limbs[i + 1])
    return limbs


def _register_operation(emit: Callable[[Any, Limbs, Limbs], Limbs]) -> Any:
    """operation(memory, limbs, target, a, b), on registers that lie end to end in `memory`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        memory, limbs, target, a, b = arguments
        data = context.make_array(signature.args[0])(context, builder, memory).data
        vectors = builder.bitcast(data, _VECTOR.as_pointer())

        def address(register: Any, count: int, limb: int) -> Any:
            first = builder.mul(register, register.type(count))
            return builder.gep(vectors, [builder.add(first, register.type(limb))])

        done = builder.append_basic_block()
        switch = builder.switch(limbs, done)
        for count in range(1, MAX_LIMBS + 1):
            case = builder.append_basic_block()
            switch.add_case(limbs.type(count), case)
            builder.position_at_end(case)
            left = [builder.load(address(a, count, i), align=8) for i in range(count)]
            right = [builder.load(address(b, count, i), align=8) for i in range(count)]
            for i, limb in enumerate(emit(builder, left, right)):
                builder.store(limb, address(target, count, i), align=8)
            builder.branch(done)
        builder.position_at_end(done)

    def operation(_: Any, memory: Any, limbs: Any, target: Any, a: Any, b: Any) -> Any:
        return types.void(memory, *[types.int64] * 4), generate

    return intrinsic(operation)


add = _register_operation(_add)
subtract = _register_operation(_subtract)
multiply = _register_operation(_multiply)
normalise = _register_operation(_normalise)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c with one rounding."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fused(builder, *arguments)

    return types.float64(types.float64, types.float64, types.float64), generate
