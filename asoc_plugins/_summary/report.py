"""How a summary is written: its names and values, as plain text or an HTML table."""

import html
import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from asoc_plugins.core.analysis import Branch
from asoc_plugins.core.space import Choice, Parameter, Space, as_python, to_number, to_value

Report: TypeAlias = Sequence[tuple[str, Sequence[str]]]  # Headings, each with its lines.

LONGEST = 48  # A name or a value is cut to this many characters.
MAX_LINES = 10  # A longer list is cut, so that the report fits on a screen.


def shown(value: Any, longest: int = LONGEST) -> str:
    """A name or a value on one short line, with control characters escaped."""
    value = as_python(value)
    if isinstance(value, str):
        text = value
    else:
        text = f"{value:.4g}" if type(value) is float else " ".join(repr(value).split())
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def roughly(number: float) -> str:
    return shown(float(f"{number:.2g}"))


def span(low: float, high: float) -> str:
    """A range, with as many digits as it takes to show its width."""
    ends = shown(low), shown(high)
    if (high - low) * 100 < max(abs(low), abs(high)):
        ends = f"{low:.12g}", f"{high:.12g}"
    return " to ".join(ends)


def names_of(names: Iterable[str]) -> dict[str, str]:
    """Each name as it is shown. A long one loses its beginning, which is a pipeline's steps."""
    whole = {name: shown(name, sys.maxsize) for name in names}
    ends = (x[3 - LONGEST :].split("__", 1)[-1] for x in whole.values())
    pairs = zip(whole.values(), ends, strict=True)
    short = [name if len(name) <= LONGEST else f"...{end}" for name, end in pairs]
    return dict(zip(whole, _told_apart(short, whole.values()), strict=True))


def options_of(choice: Choice) -> list[str]:
    """Each option as it is shown."""
    whole = [shown(option, sys.maxsize) for option in choice.options]
    return _told_apart(list(map(shown, whole)), whole)


def value_of(parameter: Parameter | None, value: Any) -> str:
    """A value as it is shown. It need not be one of the parameter's."""
    if isinstance(parameter, Choice):
        with suppress(ValueError):
            return options_of(parameter)[int(to_number(parameter, value, "a value"))]
    return shown(value)


def _told_apart(short: list[str], whole: Iterable[str]) -> list[str]:
    """The short texts, but the whole ones where two would be the same."""
    counts = Counter(short)
    return [a if counts[a] == 1 else b for a, b in zip(short, whole, strict=True)]


def described(branch: Branch, space: Space) -> str:
    column, low, high = branch
    key, parameter = list(space.parameters.items())[column]
    name = names_of(space.columns)[key]
    if isinstance(parameter, Choice):
        return f"{name} = {options_of(parameter)[int(low)]}"
    first, last = (shown(to_value(parameter, end)) for end in (low, high))
    return f"{name} = {first}" if low == high else f"{name} from {first} to {last}"


def cut(lines: list[str]) -> list[str]:
    rest = len(lines) - MAX_LINES + 1
    return lines if rest <= 1 else [*lines[: MAX_LINES - 1], f"and {rest:,} more"]


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.{max(1 - math.floor(math.log10(max(seconds, 1e-3))), 0)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def as_text(report: Report) -> str:
    width = max(len(heading) for heading, lines in report if lines) + 2
    return "\n".join(
        f"{heading if place == 0 else '':{width}}{line}"
        for heading, lines in report
        for place, line in enumerate(lines)
    )


def as_html(report: Report) -> str:
    """The report as an HTML table.

    The table's CSS classes keep a notebook from reading a dollar sign as the start of a formula.
    """
    style = "text-align: left; vertical-align: top; padding: 0.3em 0.8em"
    rows = (
        f'<tr><th style="{style}">{html.escape(heading)}</th>'
        f'<td style="{style}; white-space: pre-wrap; font-family: monospace">'
        f"{'<br>'.join(map(html.escape, lines))}</td></tr>"
        for heading, lines in report
        if lines
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
