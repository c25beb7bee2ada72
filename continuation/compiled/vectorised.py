"""Expressions compiled for `LANES` points at once, each in one lane of a vector register.

A small model waits for each division and each exponential in turn, so several points cost little more than one. The
function is that of a `Handle`, but each of its inputs and outputs is a vector. It is written out as LLVM's assembly.

The exponential, the logarithm, the sine and the cosine are reduced to a small argument (Cody and Waite, Software Manual
for the Elementary Functions, 1980) and summed as Taylor series, to about the last digit. Where that does not apply,
the result is NaN, and the caller falls back on the function of a single point.
"""

import functools
import math
import struct
from collections.abc import Sequence
from fractions import Fraction

import symengine as se
from llvmlite import binding

from continuation.compiled.lanes import LANES
from continuation.models.functions import Expr

_REAL, _WHOLE, _FLAGS = f"<{LANES} x double>", f"<{LANES} x i64>", f"<{LANES} x i1>"
# Each instruction takes some tens of microseconds to compile. A longer function would seldom repay that.
_MOST_INSTRUCTIONS = 4000
# A sum with this number is rounded to a whole number, which then stands in its last bits.
_ROUNDER = 1.5 * 2.0**52
_MANTISSA_BITS = 52
# Beyond this the exponential leaves the normal numbers.
_LARGEST_EXPONENT = 708.0
# The leading parts of a constant have this many bits, so that their products with a whole number are exact,
_PART_BITS = 30
# as long as that is below this.
_LARGEST_MULTIPLE = 2.0**22
_LOG_TWO = Fraction("0.693147180559945309417232121458176568")
_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687")
# Each series ends where its next term is below 1e-17, on the reduced range.
_EXPONENTIAL = [1 / math.factorial(k) for k in range(14)]
_ARTANH = [2 / k for k in range(1, 23, 2)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(9)]
_COMPARISONS = {"StrictLessThan": "olt", "LessThan": "ole", "Equality": "oeq", "Unequality": "une"}
# These are called in the C library, lane by lane.
_IN_LIBRARY = {"tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh", "erf", "erfc"}


class _UnsuitedError(Exception):
    """The expressions are too long, or hold a function that has no vector form."""


def _bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


def _real(value: float) -> str:
    return "<" + ", ".join([f"double 0x{_bits(value) % 2**64:016X}"] * LANES) + ">"


def _whole(value: int) -> str:
    return "<" + ", ".join([f"i64 {value}"] * LANES) + ">"


def _parts(constant: Fraction, count: int) -> list[float]:
    """Split a constant into a sum of floats, of which all but the last are short."""
    parts: list[float] = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(constant - sum(map(Fraction, parts)))
        parts.append(math.ldexp(round(math.ldexp(mantissa, _PART_BITS)), exponent - _PART_BITS))
    return [*parts, float(constant - sum(map(Fraction, parts)))]


class _Assembly:
    """The instructions of one function. Each method returns the name of its result, and none is written twice."""

    def __init__(self, inputs: Sequence[Expr]) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self._places = {symbol: j for j, symbol in enumerate(inputs)}
        self._names: dict[str, str] = {}
        self._values: dict[Expr, str] = {}

    def write(self, instruction: str) -> str:
        if instruction not in self._names:
            if len(self.lines) > _MOST_INSTRUCTIONS:
                raise _UnsuitedError
            self._names[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"{self._names[instruction]} = {instruction}")
        return self._names[instruction]

    def entry(self, array: str, index: int) -> str:
        return self.write(f"getelementptr {_REAL}, {_REAL}* %{array}, i64 {index}")

    def value(self, expression: Expr) -> str:
        if expression not in self._values:
            self._values[expression] = self._translated(expression)
        return self._values[expression]

    def _translated(self, expression: Expr) -> str:
        name, parts = type(expression).__name__, expression.args
        if expression in self._places:
            return self.write(f"load {_REAL}, {_REAL}* {self.entry('inputs', self._places[expression])}, align 8")
        if name in ("Integer", "Rational", "RealDouble", "Zero", "One", "NegativeOne", "Half", "Pi", "Exp1"):
            return _real(float(expression))
        if name in ("Add", "Mul"):
            return functools.reduce(functools.partial(self._apply, "f" + name.lower()), map(self.value, parts))
        if name == "Pow":
            return self._power(*parts)
        if name == "Piecewise":
            result = self.value(parts[-2]) if parts[-1] == se.true else _real(math.nan)
            for value, condition in reversed([*zip(parts[::2], parts[1::2])]):
                if condition != se.true:
                    result = self._select(self.value(condition), self.value(value), result)
            return result
        if name in _COMPARISONS:
            return self._compare(_COMPARISONS[name], *map(self.value, parts))
        if name in ("And", "Or"):
            return functools.reduce(lambda a, b: self._apply(name.lower(), a, b, _FLAGS), map(self.value, parts))
        if len(parts) != 1:
            raise _UnsuitedError
        return self._function(name, self.value(parts[0]))

    def _function(self, name: str, x: str) -> str:
        if name in ("floor", "Abs"):
            return self._intrinsic("fabs" if name == "Abs" else name, x)
        if name in ("sin", "cos"):
            return self._sine(x, quarters=int(name == "cos"))
        if name == "log":
            return self._logarithm(x)
        if name not in _IN_LIBRARY or not binding.address_of_symbol(name):
            raise _UnsuitedError
        self.declarations[f"declare double @{name}(double)"], result = None, "undef"
        for lane in range(LANES):
            own = self.write(f"call double @{name}(double {self.write(f'extractelement {_REAL} {x}, i32 {lane}')})")
            result = self.write(f"insertelement {_REAL} {result}, double {own}, i32 {lane}")
        return result

    def _apply(self, operation: str, a: str, b: str, kind: str = _REAL) -> str:
        return self.write(f"{operation} {kind} {a}, {b}")

    def _compare(self, relation: str, a: str, b: str) -> str:
        return self._apply(f"fcmp {relation}", a, b)

    def _select(self, flags: str, value: str, otherwise: str) -> str:
        return self.write(f"select {_FLAGS} {flags}, {_REAL} {value}, {_REAL} {otherwise}")

    def _intrinsic(self, name: str, *arguments: str) -> str:
        function = f"{_REAL} @llvm.{name}.v{LANES}f64"
        self.declarations[f"declare {function}({', '.join([_REAL] * len(arguments))})"] = None
        return self.write(f"call {function}({', '.join(f'{_REAL} {each}' for each in arguments)})")

    def _to_bits(self, x: str) -> str:
        return self.write(f"bitcast {_REAL} {x} to {_WHOLE}")

    def _from_bits(self, bits: str) -> str:
        return self.write(f"bitcast {_WHOLE} {bits} to {_REAL}")

    def _power(self, base: Expr, exponent: Expr) -> str:
        if base == se.E:
            return self._exponential(self.value(exponent))
        x = self.value(base)
        if not (exponent.is_Number and (halves := 2 * float(exponent)).is_integer()):
            return self._exponential(self._apply("fmul", self.value(exponent), self._logarithm(x)))
        x = self._apply("fdiv", _real(1.0), x) if halves < 0 else x
        count, has_root = divmod(int(abs(halves)), 2)
        factors = [self._intrinsic("sqrt", x)] if has_root else []
        while count:
            factors += [x] * (count % 2)
            count, x = count // 2, self._apply("fmul", x, x) if count > 1 else x
        return functools.reduce(functools.partial(self._apply, "fmul"), factors or [_real(1.0)])

    def _polynomial(self, coefficients: Sequence[float], x: str) -> str:
        """Estrin's scheme, whose products do not wait for each other as Horner's do."""
        terms = list(map(_real, coefficients))
        while len(terms) > 1:
            pairs = [self._intrinsic("fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2])]
            terms, x = pairs + terms[2 * len(pairs) :], self._apply("fmul", x, x) if len(terms) > 2 else x
        return terms[0]

    def _reduced(self, x: str, unit: Fraction, parts: int) -> tuple[str, str]:
        """Return r, and a whole number whose last bits are k, where x = k `unit` + r."""
        shifted = self._intrinsic("fmuladd", x, _real(float(1 / unit)), _real(_ROUNDER))
        multiple = self._apply("fsub", shifted, _real(_ROUNDER))
        for part in _parts(unit, parts):
            x = self._intrinsic("fmuladd", multiple, _real(-part), x)
        return x, self._to_bits(shifted)

    def _exponential(self, x: str) -> str:
        rest, multiple = self._reduced(x, _LOG_TWO, 2)
        power = self._apply("shl", multiple, _whole(_MANTISSA_BITS), _WHOLE)
        scale = self._from_bits(self._apply("add", power, _whole(_bits(1.0)), _WHOLE))
        result = self._apply("fmul", self._polynomial(_EXPONENTIAL, rest), scale)
        result = self._select(self._compare("olt", x, _real(-_LARGEST_EXPONENT)), _real(0.0), result)
        return self._select(self._compare("ogt", x, _real(_LARGEST_EXPONENT)), _real(math.inf), result)

    def _logarithm(self, x: str) -> str:
        """With x = 2^k m and m near one, log m = 2 artanh((m - 1)/(m + 1))."""
        offset = self._apply("sub", self._to_bits(x), _whole(_bits(math.sqrt(0.5))), _WHOLE)
        power = self._apply("ashr", offset, _whole(_MANTISSA_BITS), _WHOLE)
        field = self._apply("shl", power, _whole(_MANTISSA_BITS), _WHOLE)
        m = self._from_bits(self._apply("sub", self._to_bits(x), field, _WHOLE))
        shifted = self._from_bits(self._apply("add", power, _whole(_bits(_ROUNDER)), _WHOLE))
        s = self._apply("fdiv", self._apply("fsub", m, _real(1.0)), self._apply("fadd", m, _real(1.0)))
        result = self._apply("fmul", s, self._polynomial(_ARTANH, self._apply("fmul", s, s)))
        result = self._intrinsic("fmuladd", self._apply("fsub", shifted, _real(_ROUNDER)), _real(math.log(2)), result)
        result = self._select(self._compare("ogt", x, _real(math.exp(-_LARGEST_EXPONENT))), result, _real(math.nan))
        result = self._select(self._compare("oeq", x, _real(0.0)), _real(-math.inf), result)
        return self._select(self._compare("oeq", x, _real(math.inf)), x, result)

    def _sine(self, x: str, quarters: int) -> str:
        """Return the sine of x plus so many quarters of a turn."""
        rest, multiple = self._reduced(x, _HALF_PI, 3)
        square, multiple = self._apply("fmul", rest, rest), self._apply("add", multiple, _whole(quarters), _WHOLE)
        is_odd, is_negative = (
            self._apply("icmp ne", self._apply("and", multiple, _whole(bit), _WHOLE), _whole(0), _WHOLE)
            for bit in (1, 2)
        )
        sine = self._apply("fmul", rest, self._polynomial(_SINE, square))
        result = self._select(is_odd, self._polynomial(_COSINE, square), sine)
        result = self._select(is_negative, self.write(f"fneg {_REAL} {result}"), result)
        is_exact = self._compare("olt", self._intrinsic("fabs", x), _real(_LARGEST_MULTIPLE))
        return self._select(is_exact, result, _real(math.nan))


def vectorised(inputs: Sequence[Expr], outputs: Sequence[Expr]) -> tuple[int, object] | None:
    """Return the address of the function, and the owner that keeps it valid; None if the expressions do not suit."""
    assembly, machine = _Assembly(inputs), _target_machine()
    try:
        results = [(assembly.value(output), assembly.entry("out", i)) for i, output in enumerate(outputs)]
    except (_UnsuitedError, RecursionError):
        return None
    stores = [f"store {_REAL} {value}, {_REAL}* {place}, align 8" for value, place in results]
    head = f"define void @rates({_REAL}* noalias %out, {_REAL}* noalias %inputs, i8* %data) nounwind {{"
    module = binding.parse_assembly("\n".join([*assembly.declarations, head, *assembly.lines, *stores, "ret void }"]))
    module.triple = machine.triple
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine.get_function_address("rates"), engine


def _target_machine() -> binding.TargetMachine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*_processor(), opt=1, jit=True)


@functools.cache
def _processor() -> tuple[str, str]:
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""
