"""What every module shares: type names, the limits, and the warning about accuracy."""

import difflib
import html
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Label = int | str
FilePath = str | os.PathLike[str]

MAX_CHAIN_BYTES = 50 * 10**6
MAX_RECORD_BYTES = 10**9
MAX_NESTING = 16
MAX_STATES = 5 * 10**6
MAX_DWELLS = 3 * 10**7
MAX_VALUES = 5 * 10**7


class AccuracyWarning(UserWarning):
    """A result may be less accurate than the tolerance that was asked for."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the caller's line, however deep in the library it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ctrwlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_size(values: Any, cure: str) -> None:
    """Refuse a result of more than `MAX_VALUES` numbers before it is allocated."""
    if values > MAX_VALUES:
        raise ValueError(
            f"the result would hold {values:.3g} numbers, past the limit of {MAX_VALUES:,}. {cure}"
        )


def quoted(value: object, width: int = 60) -> str:
    """A user's value as it stands in a message: on one line, and short."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(word: object, choices: Iterable[object]) -> str:
    """The nearest choice to a misspelt word, or else the list of choices.

    >>> suggest("gama", ["gamma", "weibull"])
    "Did you mean 'gamma'?"
    """
    names = {str(choice).casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(str(word)[:100].casefold(), names, n=1):
        return f"Did you mean {quoted(names[near[0]])}?"
    listed = ", ".join(quoted(choice) for choice in list(names.values())[:12])
    return f"Choose from {listed}{', ...' if len(names) > 12 else ''}."


def escaped(value: object) -> str:
    """A value as HTML text, in which Jupyter finds neither tags nor formulas."""
    text = html.escape(str(value))
    return text.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_html(header: Iterable[object], rows: Iterable[Iterable[object]], caption: str = "") -> str:
    """A table whose cells all stay text."""
    lines = ["".join(f"<th>{escaped(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escaped(cell)}</td>" for cell in row) for row in rows]
    title = f"<caption>{escaped(caption)}</caption>" if caption else ""
    return f"<table>{title}{''.join(f'<tr>{line}</tr>' for line in lines if line)}</table>"
