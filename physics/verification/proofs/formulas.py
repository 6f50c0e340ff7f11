"""SymPy expressions that can also be called on numbers, alone and in groups."""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from qrepeater._base.checks import positive, probability
from qrepeater.physics.algebra import BELL_STATES, INPUT_TOLERANCE, ROUNDING
from qrepeater.physics.gates import GateErrors

from .user_code.tracing import Unknown

_STEMS = {"phi+": "phi_plus", "phi-": "phi_minus", "psi+": "psi_plus", "psi-": "psi_minus"}
_LATEX = {"phi+": r"\Phi^+", "phi-": r"\Phi^-", "psi+": r"\Psi^+", "psi-": r"\Psi^-"}
_NAMED = {stem: name for name, stem in _STEMS.items()}


def weight_symbols(link: int) -> dict[str, Any]:
    return {name: sympy.Symbol(f"{stem}{link}") for name, stem in _STEMS.items()}


class Formula(sympy.Expr):
    """An expression in the fidelities f1, f2, …, in ages m1 and m2, or in weights like psi_plus1.

    Call it with one argument for each link: a number or an array, or a dict of Bell weights.
    Errors that it has as symbols are keywords.

    Examples:
        >>> import qrepeater as qr
        >>> formula = qr.derive("swap", "dephased")
        >>> formula, round(formula(0.9, 0.9), 6)
        (f1*f2 + (1 - f1)*(1 - f2), 0.82)
    """

    @staticmethod
    def of(expression: Any) -> Any:
        """The SymPy expression as a formula. A bare number or symbol becomes a product with 1."""
        kind = {sympy.Add: _Sum, sympy.Mul: _Product, sympy.Pow: _Power}.get(type(expression))
        return (
            kind(*expression.args, evaluate=False)
            if kind
            else _Product(1, expression, evaluate=False)
        )

    @property
    def func(self) -> type:
        """The plain SymPy class, so that whatever is made from a formula is plain."""
        return type(self).__bases__[-1]

    @cached_property
    def expression(self) -> Any:
        """The plain SymPy expression."""
        return self.func(*self.args, evaluate=False)

    @property
    def latex(self) -> str:
        """LaTeX for a maths environment, without dollar signs."""
        return _latex(self.expression)

    def __call__(self, *links: Any, **errors: Any) -> Any:
        return _evaluated([self], links, errors)[0]

    def _at(self, links: tuple[Any, ...], errors: dict[str, Any]) -> Any:
        variables = _variables(self.expression)
        values = [
            _value(stem, link, links[link - 1]) if link else _checked(stem, errors[stem])
            for _, stem, link in variables
        ]
        if any(isinstance(value, sympy.Basic) for value in values):
            symbols = [symbol for symbol, _, _ in variables]
            return self.expression.xreplace(dict(zip(symbols, values, strict=True)))
        try:
            return _compiled(self.expression)(*values)
        except ZeroDivisionError:
            raise ValueError(f"distillation never succeeds on the links {links}") from None

    def __eq__(self, other: object) -> bool:
        return bool(self.expression == getattr(other, "expression", other))

    def __hash__(self) -> int:
        return hash(self.expression)

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class _Sum(Formula, sympy.Add):
    pass


class _Product(Formula, sympy.Mul):
    pass


class _Power(Formula, sympy.Pow):
    pass


class WeightFormulas(dict[str, Any]):
    """A formula for each Bell weight, by name. Call it with one dict of weights for each link.

    Examples:
        >>> import qrepeater as qr
        >>> flipped = {"phi+": 0, "phi-": 0, "psi+": 1, "psi-": 0}
        >>> qr.derive("swap", "bell_diagonal")(flipped, flipped)["phi+"]
        1
    """

    def __call__(self, *links: Any, **errors: Any) -> dict[str, Any]:
        return dict(zip(self, _evaluated(list(self.values()), links, errors), strict=True))

    @property
    def free_symbols(self) -> set[Any]:
        """The symbols of all four formulas."""
        return set().union(*(formula.free_symbols for formula in self.values()))

    def __repr__(self) -> str:
        return _lines(self)

    @property
    def latex(self) -> str:
        """LaTeX for a maths environment, without dollar signs."""
        return _aligned(self)

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class RoundFormulas(NamedTuple):
    """The formulas for a round of distillation. Call it on two links for both values.

    Attributes:
        probability: The `Formula` for the chance of success.
        kept: The kept link's fidelity as a `Formula`, or its `WeightFormulas`.

    Examples:
        >>> import qrepeater as qr
        >>> [round(value, 6) for value in qr.derive("bbpssw")(0.7, 0.7)]
        [0.68, 0.735294]
    """

    probability: Any
    kept: Any

    def __call__(self, first: Any, second: Any, **errors: Any) -> tuple[Any, Any]:
        kept = self.kept(first, second, **errors)
        return self.probability._at((first, second), errors), kept

    @property
    def free_symbols(self) -> set[Any]:
        """The symbols of all its formulas."""
        return self.probability.free_symbols | self.kept.free_symbols

    def __repr__(self) -> str:
        return _lines({"probability": self.probability} | self._kept_over("probability"))

    @property
    def latex(self) -> str:
        """LaTeX for a maths environment, without dollar signs."""
        return _aligned({"p": self.probability} | self._kept_over("p"))

    def _kept_over(self, name: str) -> dict[str, Any]:
        """The kept link's formulas, with a name in place of the chance that divides them."""
        label = "w" if sympy.Symbol("w1") in self.free_symbols else "fidelity"
        kept = self.kept if isinstance(self.kept, dict) else {label: self.kept}
        short = {self.probability.expression: sympy.Symbol(name)}
        return {quantity: formula.expression.xreplace(short) for quantity, formula in kept.items()}

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


def _evaluated(formulas: list[Any], links: tuple[Any, ...], errors: dict[str, Any]) -> list[Any]:
    variables = [variable for formula in formulas for variable in _variables(formula.expression)]
    count = max([2, *(link for _, _, link in variables)])
    if len(links) != count:
        raise TypeError(f"the formula needs {count} links, got {len(links)}")
    if (needed := {stem for _, stem, link in variables if not link}) != errors.keys():
        raise TypeError(f"the formula needs the keywords {sorted(needed)}, got {sorted(errors)}")
    return [formula._at(links, errors) for formula in formulas]


def _lines(formulas: dict[str, Any]) -> str:
    return "\n".join(f"{name} = {formula}" for name, formula in formulas.items())


def _aligned(formulas: dict[str, Any]) -> str:
    names = _LATEX | {"fidelity": "F", "p": "p", "w": "w"}
    lines = r" \\ ".join(f"{names[name]} &= {_latex(value)}" for name, value in formulas.items())
    return rf"\begin{{aligned}} {lines} \end{{aligned}}"


def _latex(expression: Any) -> str:
    names = {
        symbol: f"{_LATEX[_NAMED[stem]]}_{{{symbol.name.removeprefix(stem)}}}"
        for symbol in expression.free_symbols
        if (stem := symbol.name.rstrip("0123456789")) in _NAMED
    }
    names |= dict(zip(sympy.symbols(GateErrors._fields), "gr", strict=True))
    return sympy.latex(expression, symbol_names=names)


@lru_cache(maxsize=256)
def _variables(expression: Any) -> list[tuple[Any, str, int]]:
    """Each symbol, its name without the number, and the number of its link, or 0 for an error."""
    symbols = sorted(expression.free_symbols, key=str)
    stems = [symbol.name.rstrip("0123456789") for symbol in symbols]
    return [
        (s, stem, int(s.name.removeprefix(stem) or 0))
        for s, stem in zip(symbols, stems, strict=True)
    ]


@lru_cache(maxsize=256)
def _compiled(expression: Any) -> Callable[..., Any]:
    symbols = [symbol for symbol, _, _ in _variables(expression)]
    return sympy.lambdify(symbols, expression, modules=[{"sqrt": lambda value: value**0.5}])


def _value(stem: str, number: int, link: Any) -> Any:
    if isinstance(link, complex) and not link.imag:  # as SymPy's plots pass real numbers
        link = link.real
    if stem == "w":  # from −1/3 to 1
        _checked(
            f"the fidelity (3·w{number} + 1)/4",
            link if _is_symbolic(link) else (3 * np.asarray(link)[()] + 1) / 4,
        )
        return link if np.ndim(link) == 0 else np.asarray(link, float)
    if stem not in _NAMED:
        return _checked(f"{stem}{number}", link, is_age=stem == "m")
    if not isinstance(link, Mapping) or link.keys() != BELL_STATES.keys():
        raise TypeError(f"link {number} must be a dict of {', '.join(BELL_STATES)}, got {link!r}")
    weights = {name: _checked(f"{name} of link {number}", link[name]) for name in link}
    if not any(map(_is_symbolic, weights.values())):
        totals = np.ravel(sum(weights.values()))
        if (wrong := totals[np.abs(totals - 1) > INPUT_TOLERANCE]).size:
            raise ValueError(f"the weights of link {number} must add up to 1, got {wrong[0]:.9g}")
    return weights[_NAMED[stem]]


def _checked(name: str, value: Any, *, is_age: bool = False) -> Any:
    if _is_symbolic(value):
        return value
    if isinstance(value, float) and 0 <= value <= 1:
        return value
    values = np.asarray(value)
    for item in [value] if values.ndim == 0 else values.ravel().tolist():
        if is_age:
            positive(name, item, zero=True)
        elif not (isinstance(item, float) and abs(item - 0.5) <= 0.5 + ROUNDING):
            probability(name, item)
    return values.astype(float) if values.ndim else value


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, Unknown | sympy.Basic)
