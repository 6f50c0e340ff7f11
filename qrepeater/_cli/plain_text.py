"""Spelling out the signs that a console's encoding lacks."""

import codecs
import unicodedata

SPELL_OUT = "qrepeater-spell-out"
"""The name of the error handler, for a text stream."""

_SIGNS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "±": "+/-",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "—": "-",
    "→": "->",
    "⟨": "<",
    "⟩": ">",
    "√": "sqrt",
    "∞": "inf",
    "⊗": "(x)",
    "µ": "u",
    "μ": "u",
    "†": "^dagger",
    "⁺": "+",
    "⁻": "-",
    "Σ": "sum",
    "λ": "lambda",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
}


def _spelt(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK") and " WITH " not in name:
        letter = name.split()[-1]
        return letter.title() if sign.isupper() else letter.lower()
    plain = unicodedata.normalize("NFKC", sign)
    if plain.isascii():
        return f"^{plain}" if name.startswith("SUPERSCRIPT") else plain
    return sign.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _spell_out)
