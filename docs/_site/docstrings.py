"""Turns the docstrings, which are plain text in Google's style, into reStructuredText.

Only backticks and `>>>` are markup in them, so the bars of a ket and the star of a product are
escaped. Napoleon then lays out the sections.
"""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import GoogleDocstring

# Several arguments or attributes may share one entry, which only these layouts allow.
STYLE = Config(napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style")])
CODE_OR_MARKUP = re.compile(r"(`[^`]+`|^\s+\*+\w+:)|([|*\\]|_\b)", re.MULTILINE)


def escaped(prose: str) -> str:
    def replacement(found: re.Match[str]) -> str:
        if found[2]:
            return f"\\{found[2]}"
        runs_on = re.match(r"[\w(\[]", prose[found.end() :])  # as in `Check`s
        is_literal = found[1].startswith("`.")  # A leading dot would search every class.
        return (f"`{found[1]}`" if is_literal else found[1]) + ("\\ " if runs_on else "")

    return CODE_OR_MARKUP.sub(replacement, prose)


def paragraphs(text: str) -> Iterator[str]:
    for paragraph in text.split("\n\n"):
        prose, prompt, example = paragraph.partition(">>>")
        # As a field, so that Napoleon does not read the words before a colon as a type.
        yield re.sub(r"^Returns:$", ":Returns:", escaped(prose), flags=re.M) + prompt + example


def render(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    lines[:] = GoogleDocstring("\n\n".join(paragraphs("\n".join(lines))), STYLE).lines()


def hide_internal_constructor(
    app: Sphinx, what: str, name: str, value: Any, options: Any, signature: str | None, result: Any
) -> tuple[str, None] | None:
    """A class whose fields are partly private is made by the library, and not by its users."""
    if inspect.isclass(value) and re.search(r"[( ]_\w", signature or ""):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", render)
    app.connect("autodoc-process-signature", hide_internal_constructor)
