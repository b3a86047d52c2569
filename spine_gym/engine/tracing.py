"""Turns an equation, written once in plain Python, into vector code and into its gradient.

An equation reads and sets the fields of records, and may also take numbers, vectors and matrices
that all the robots share. It is run once on `Number`s, each of which stands for one value in every
lane. Arithmetic on them emits an instruction, and notes how to pass a gradient back to its
operands. This is reverse-mode automatic differentiation.

With NUMBA_DISABLE_JIT=1 the same arithmetic runs on NumPy's arrays, where it can be debugged.
"""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from spine_gym.arrays import AnyArray
from spine_gym.engine.lanes import LANES

# An equation annotates each argument with one of these, or with its class of `Record`.
Scalar = Annotated[Any, ()]
Vector = Annotated[AnyArray, (3,)]
Matrix = Annotated[AnyArray, (3, 3)]
_Rule = tuple["Number", Callable[["Number"], "Number"]]
_FLAGS = ("contract", "reassoc", "nsz")  # The compiler may fuse and reorder, but must keep NaN.


class Number:
    """A value in each lane. `rules` pass its gradient on to the numbers that it was made from."""

    def __init__(self, machine: "_Arrays", value: Any, *rules: _Rule) -> None:
        self.machine = machine
        self.value = value
        self.rules = rules
        self.operation = ""
        machine.numbers.append(self)

    def __add__(self, other: Any) -> Any:
        return self._with("add", other, lambda g: g, lambda g: g)

    def __sub__(self, other: Any) -> Any:
        return self._with("sub", other, lambda g: g, lambda g: -g)

    def __mul__(self, other: Any) -> Any:
        return self._with("mul", other, lambda g: g * other, lambda g: g * self)

    def __truediv__(self, other: Any) -> Any:
        ratio = self._with("truediv", other, lambda g: g / other, lambda g: -g * ratio / other)
        return ratio

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Any:
        return self._like(other) - self

    def __rtruediv__(self, other: float) -> Any:
        return self._like(other) / self

    def __neg__(self) -> Any:
        return 0.0 - self

    def sqrt(self) -> "Number":
        root: Number = Number(
            self.machine, self.machine.sqrt(self.value), (self, lambda g: g * (0.5 / root))
        )
        return root

    def if_above(self, level: Any, then: Any, otherwise: Any) -> "Number":
        level, then, otherwise = map(self._like, (level, then, otherwise))
        return Number(
            self.machine,
            self.machine.choose(self.value, level.value, then.value, otherwise.value),
            (then, lambda g: self.if_above(level, g, 0.0)),
            (otherwise, lambda g: self.if_above(level, 0.0, g)),
        )

    def at_least(self, floor: Any) -> "Number":
        return self._like(floor).if_above(self, floor, self)

    def at_most(self, ceiling: Any) -> "Number":
        return self.if_above(ceiling, ceiling, self)

    def _like(self, other: Any) -> "Number":
        is_number = isinstance(other, Number)
        return other if is_number else Number(self.machine, self.machine.constant(other))

    def _with(self, name: str, other: Any, *rules: Callable[["Number"], "Number"]) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented  # NumPy then applies the operation to each entry.
        other = self._like(other)
        value = self.machine.apply(name, self.value, other.value)
        result = Number(self.machine, value, *zip((self, other), rules, strict=True))
        result.operation = name
        return result


class Rows:
    """A field of a record: one number, or an array of them. A `symmetric` one keeps its lower half.

    Attributes:
        start: Its first row in the record.
    """

    def __init__(self, *shape: int, symmetric: bool = False) -> None:
        self._rows = np.arange(int(np.prod(shape))).reshape(shape)
        self._kept: Any = np.tri(shape[0]) > 0 if symmetric else np.ones(shape, bool)
        if symmetric:
            lower = np.cumsum(self._kept).reshape(shape) - 1
            self._rows = np.where(self._kept, lower, lower.T)

    def __set_name__(self, record: type["Record"], name: str) -> None:
        self.start = record.rows
        self._rows = np.asarray(self._rows + record.rows)
        record.rows += int(self._kept.sum())

    def __get__(self, record: "Record | None", kind: type) -> Any:
        return self if record is None else np.frompyfunc(record.read, 1, 1)(self._rows)

    def __set__(self, record: "Record", value: Any) -> None:
        values = np.broadcast_to(np.array(value, object), self._rows.shape)
        record.written |= zip(self._rows[self._kept].tolist(), values[self._kept], strict=True)


class Record:
    """Names the rows of an array (rows, LANES). A subclass lists its fields, each as `Rows`."""

    rows = 0

    def __init__(self, machine: "_Arrays", array: Any) -> None:
        self._machine = machine
        self.array = array
        self.loaded: dict[int, Number] = {}
        self.written: dict[int, Any] = {}

    def read(self, row: int) -> Any:
        if row not in self.written and row not in self.loaded:
            self.loaded[row] = Number(self._machine, self._machine.load(self.array, row))
        return (self.loaded | self.written)[row]

    def store(self) -> None:
        machine = self._machine
        for row, number in self.written.items():
            if not isinstance(number, Number):
                value = machine.constant(number)
            elif number.operation and number.rules[0][0] is self.loaded.get(row):
                # A sum is loaded just before it is stored, so that many need few registers.
                value = machine.load(self.array, row)
                value = machine.apply(number.operation, value, number.rules[1][0].value)
            else:
                value = number.value
            machine.store(self.array, row, value)


def equation(function: Callable[..., None]) -> Callable[..., None]:
    """Return a function that applies an equation to every lane. Compiled code may call it."""

    def run(machine: _Arrays, arguments: Sequence[Any]) -> None:
        for record in _traced(function, machine, arguments):
            record.store()

    return _callable(run, function)


def reverse(forward: Any) -> Callable[..., None]:
    """Return the function that takes gradients back through an equation.

    It takes the equation's arguments as they were before it ran, and then an array of gradients
    for each of its records. Those start as the gradients by the values after the equation, and end
    as the gradients by the values before it.
    """

    def run(machine: _Arrays, arguments: Sequence[Any]) -> None:
        records = _traced(forward.py_func, machine, arguments)
        arrays = arguments[-len(records) :]
        totals = dict[Number, Number]()
        gradients = [Record(machine, array) for array in arrays]

        def add(number: Number, share: Number) -> None:
            totals[number] = totals[number] + share if number in totals else share

        for record, gradient in zip(records, gradients, strict=True):
            for row, number in record.written.items():
                if isinstance(number, Number):
                    add(number, gradient.read(row))
        for number in machine.numbers[::-1]:
            for source, rule in number.rules if number in totals else ():
                add(source, rule(totals[number]))
        # Two records may share their gradients, so all that is replaced comes before any sum.
        for record, gradient in zip(records, gradients, strict=True):
            for row in record.written:
                total = totals.get(record.loaded.get(row), 0.0)  # type: ignore[arg-type]
                if total is not gradient.loaded.get(row):
                    gradient.written[row] = total
            gradient.store()
        for record, array in zip(records, arrays, strict=True):
            for row, number in record.loaded.items():
                if number in totals and row not in record.written:
                    total = totals[number] + Number(machine, machine.load(array, row))
                    machine.store(array, row, total.value)

    return _callable(run, forward.py_func)


def _traced(function: Any, machine: "_Arrays", arguments: Sequence[Any]) -> list[Record]:
    """Run an equation on `Number`s, and return its records."""
    given = []
    for parameter, argument in zip(
        inspect.signature(function).parameters.values(), arguments, strict=False
    ):
        if isinstance(kind := parameter.annotation, type):
            given.append(kind(machine, argument))
        else:
            shape = get_args(kind)[1]
            numbers = [Number(machine, machine.shared(argument, at)) for at in np.ndindex(shape)]
            given.append(np.reshape(np.array(numbers), shape)[()])
    function(*given)
    return [each for each in given if isinstance(each, Record)]


def _callable(run: Callable[..., None], function: Callable[..., None]) -> Callable[..., None]:
    def call(*arguments: Any) -> None:
        with np.errstate(all="ignore"):
            run(_Arrays(), arguments)

    class _Typing(AbstractTemplate):
        key = staticmethod(call)

        def generic(self, args: Any, kws: Any) -> Any:
            return signature(types.none, *args)

    @lower_builtin(call, types.VarArg(types.Any))
    def _lowering(context: Any, builder: Any, called: Any, values: Any) -> Any:
        machine = _Instructions(context, builder, called.args[0].dtype)
        arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, called.args[0].dtype)
            for kind, value in zip(called.args, values, strict=True)
        ]
        with cgutils.for_range(builder, cgutils.intp_t(LANES // machine.width)) as loop:
            machine.lane = builder.mul(loop.index, cgutils.intp_t(machine.width))
            run(machine, arguments)
        return context.get_dummy_value()

    infer_global(call, types.Function(_Typing))
    call.py_func = function  # type: ignore[attr-defined]
    return call


class _Arrays:
    """Does the arithmetic at once, with NumPy."""

    def __init__(self) -> None:
        self.numbers: list[Number] = []

    def constant(self, value: float) -> Any:
        return float(value)

    def shared(self, argument: Any, index: tuple[int, ...]) -> Any:
        return np.asarray(argument)[index]

    def load(self, array: Any, row: int) -> Any:
        return array[row, :LANES].copy()

    def store(self, array: Any, row: int, value: Any) -> None:
        array[row, :LANES] = value

    def apply(self, name: str, a: Any, b: Any) -> Any:
        return getattr(operator, name)(a, b)

    def sqrt(self, a: Any) -> Any:
        return np.sqrt(a)

    def choose(self, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return np.where(a > b, then, otherwise)


class _Instructions(_Arrays):
    """Emits LLVM's instructions for it, on as many lanes as fill a register."""

    def __init__(self, context: Any, builder: Any, number: Any) -> None:
        super().__init__()
        bits = 512 if "+avx512f" in context.codegen().magic_tuple()[2] else 256
        self.width = bits // number.bitwidth
        self._size = number.bitwidth
        self._builder = builder
        self.lane = cgutils.intp_t(0)
        self._type = ir.VectorType(context.get_value_type(number), self.width)

    def constant(self, value: float) -> Any:
        return ir.Constant(self._type, [self._type.element(float(value))] * self.width)

    def shared(self, argument: Any, index: tuple[int, ...]) -> Any:
        builder = self._builder
        value = builder.load(self._address(argument, index)) if index else argument
        first = builder.insert_element(self.constant(0.0), value, cgutils.int32_t(0))
        zeros = ir.Constant(ir.VectorType(cgutils.int32_t, self.width), None)
        return builder.shuffle_vector(first, first, zeros)

    def load(self, array: Any, row: int) -> Any:
        return self._builder.load(self._row(array, row), align=self._size // 8)

    def store(self, array: Any, row: int, value: Any) -> None:
        self._builder.store(value, self._row(array, row), align=self._size // 8)

    def apply(self, name: str, a: Any, b: Any) -> Any:
        return getattr(self._builder, f"f{name.removeprefix('true')}")(a, b, flags=_FLAGS)

    def sqrt(self, a: Any) -> Any:
        kind = ir.FunctionType(self._type, [self._type])
        name = f"llvm.sqrt.v{self.width}f{self._size}"
        root = cgutils.get_or_insert_function(self._builder.module, kind, name)
        return self._builder.call(root, [a])

    def choose(self, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered(">", a, b), then, otherwise)

    def _row(self, array: Any, row: int) -> Any:
        """A record is contiguous, so the place of each of its rows is a constant."""
        builder = self._builder
        entry = builder.gep(array.data, [builder.add(self.lane, cgutils.intp_t(row * LANES))])
        return builder.bitcast(entry, self._type.as_pointer())

    def _address(self, array: Any, index: tuple[int, ...]) -> Any:
        place = int(np.ravel_multi_index(index, (3,) * len(index)))
        return self._builder.gep(array.data, [cgutils.intp_t(place)])
