"""A formula typed on the command line, as a function. It is parsed, and never run as code."""

import ast
import inspect
import math
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

from qrepeater._base.settings import GATE_ERRORS
from qrepeater.physics.verification.proofs.reading import rationalised

_LONGEST = 2000
_MOST_BITS = 100_000
_SPELLINGS = str.maketrans("−×·F₁₂", "-**f12") | str.maketrans({"^": "**", "²": "**2"})
Function = Callable[..., Any]


def _power(base: Any, exponent: Any, link: Any) -> Any:
    """Exact where it can be, since a proof must be about the formula as it was typed."""
    if isinstance(base, int | Fraction) and isinstance(exponent, int | Fraction):
        size = max(abs(base.numerator), base.denominator).bit_length() * abs(exponent.numerator)
        if exponent.denominator == 1 and size <= _MOST_BITS:
            return Fraction(base) ** exponent
        # On symbols this makes the constant a symbol too. On numbers it is a float, which overflows
        # at once, where a whole number such as 9 ** 9 ** 9 would take minutes.
        base = 0.0 * link + base
    return base**exponent


def _number(value: float, typed: str) -> Fraction:
    """A number with more digits than a float holds keeps them all."""
    if isinstance(value, int):
        return Fraction(value)
    return rationalised(value) if Decimal(typed) == Decimal(repr(value)) else Fraction(typed)


_OPERATORS: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def function_from(name: str, text: str, letter: str, *, results: int = 1) -> Function:
    """The function of `letter`1 and `letter`2, with `results` values that commas part.

    The letter alone stands for two equal links. Any but a rule may use the errors of gates too.

    >>> function_from("formula", "F₁·F₂ + (1 − f1)^2", "f")(0.5, 1)
    0.75
    """
    variables = [f"{letter}1", f"{letter}2"]
    wanted = (
        f"arithmetic in {' and '.join(variables)}, or in {letter} for two equal links, "
        "with numbers, + - / ** ( ), sqrt, and * for every product"
    )

    def built(node: ast.expr) -> Function:
        match node:
            case ast.Name(id=variable) if variable in variables:
                return lambda *links: links[variables.index(variable)]
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < math.inf or abs(value) > 1e300:
                    raise ValueError(f"{name} must have numbers below 1e300, got {text!r}")
                typed = ast.get_source_segment(source, node) or ""
                if (
                    not value
                    and isinstance(value, float)
                    and typed.lower().split("e")[0].strip("0._")
                ):
                    raise ValueError(
                        f"{name} must have numbers that are 0 or above 1e-323, got {text!r}"
                    )
                number = _number(value, typed) if value else Fraction(0)
                return lambda *links: number
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return built(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return built(ast.BinOp(ast.Constant(0), ast.Sub(), operand))
            case ast.Call(func=ast.Name(id="sqrt"), args=[radicand], keywords=[]):
                inner = built(radicand)
                return lambda *links: _power(inner(*links), Fraction(1, 2), links[0])
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                base, exponent = built(left), built(right)
                return lambda *links: _power(base(*links), exponent(*links), links[0])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                first, second, action = built(left), built(right), _OPERATORS[type(op)]
                return lambda *links: action(first(*links), second(*links))
        raise ValueError(f"{name} must be {wanted}, got {ast.unparse(node)!r}")

    if len(text) > _LONGEST:
        raise ValueError(f"{name} must have at most {_LONGEST} characters, got {len(text)}")
    source = text.strip().translate(_SPELLINGS)
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise ValueError(f"{name} must be {wanted}, got {text!r}") from None
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    if letter in used and used.isdisjoint(variables):
        variables = [letter]
    errors = [error for error in GATE_ERRORS if error in used and name != "rule"]
    variables += errors
    parts = [built(part) for part in (tree.elts if isinstance(tree, ast.Tuple) else [tree])]
    if len(parts) != results:
        count = "one formula, with decimal points" if results == 1 else "'probability, fidelity'"
        raise ValueError(f"{name} must be {count}, got {text!r}")

    def function(*links: Any, **given: Any) -> Any:
        try:
            values = [part(*links, *(given[error] for error in errors)) for part in parts]
            if any(isinstance(value, Fraction) and abs(value) > 10**300 for value in values):
                raise OverflowError
        except ZeroDivisionError:
            raise ValueError(f"{name} divides by zero") from None
        except OverflowError:
            raise ValueError(f"{name} overflows") from None
        return values[0] if results == 1 else tuple(values)

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    arguments = [inspect.Parameter(variable, kind) for variable in variables]
    vars(function)["__signature__"] = inspect.Signature(arguments)
    return function
