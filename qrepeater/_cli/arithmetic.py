"""A formula typed on the command line, as a function. It is parsed, and never run as code."""

import ast
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any

from qrepeater.physics.verification.proofs.reading import rationalised

_LONGEST = 2000
_SPELLINGS = str.maketrans("−×·F₁₂", "-**f12") | str.maketrans({"^": "**", "²": "**2"})
Function = Callable[[Any, Any], Any]


def _power(base: Any, exponent: Any) -> Any:
    # A float overflows at once, where a whole number such as 9 ** 9 ** 9 would take minutes.
    return base ** (float(exponent) if isinstance(exponent, numbers.Real) else exponent)


_OPERATORS: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
}


def function_from(name: str, text: str, letter: str, *, results: int = 1) -> Function:
    """The function of `letter`1 and `letter`2, with `results` values that commas part.

    >>> function_from("formula", "F₁·F₂ + (1 − f1)^2", "f")(0.5, 1)
    0.75
    """
    variables = [f"{letter}1", f"{letter}2"]
    wanted = (
        f"arithmetic in {' and '.join(variables)}, "
        "with numbers, + - / ** ( ), sqrt, and * for every product"
    )

    def built(node: ast.expr) -> Function:
        match node:
            case ast.Name(id=variable) if variable in variables:
                return lambda *links: links[variables.index(variable)]
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < math.inf or abs(value) > 1e300:
                    raise ValueError(f"{name} must have numbers below 1e300, got {text!r}")
                number = rationalised(value)
                return lambda *links: number
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return built(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return built(ast.BinOp(ast.Constant(0), ast.Sub(), operand))
            case ast.Call(func=ast.Name(id="sqrt"), args=[radicand], keywords=[]):
                return built(ast.BinOp(radicand, ast.Pow(), ast.Constant(0.5)))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                first, second, action = built(left), built(right), _OPERATORS[type(op)]
                return lambda *links: action(first(*links), second(*links))
        raise ValueError(f"{name} must be {wanted}, got {ast.unparse(node)!r}")

    if len(text) > _LONGEST:
        raise ValueError(f"{name} must have at most {_LONGEST} characters, got {len(text)}")
    try:
        tree = ast.parse(text.strip().translate(_SPELLINGS), mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        raise ValueError(f"{name} must be {wanted}, got {text!r}") from None
    parts = [built(part) for part in (tree.elts if isinstance(tree, ast.Tuple) else [tree])]
    if len(parts) != results:
        count = "one formula, with decimal points" if results == 1 else "'probability, fidelity'"
        raise ValueError(f"{name} must be {count}, got {text!r}")

    def function(first: Any, second: Any) -> Any:
        try:
            values = [part(first, second) for part in parts]
        except ZeroDivisionError:
            raise ValueError(f"{name} divides by zero") from None
        except OverflowError:
            raise ValueError(f"{name} overflows") from None
        return values[0] if results == 1 else tuple(values)

    return function
