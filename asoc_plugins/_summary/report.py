"""The lines of a summary, and their two forms: plain text and an HTML table."""

import html
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from asoc_plugins.core.space import as_python

Report: TypeAlias = Sequence[tuple[str, Sequence[str]]]  # Headings, each with its lines.

LONGEST = 48  # A name or a value is cut to this many characters.


def shown(value: Any, longest: int = LONGEST) -> str:
    """A name or a value on one short line, with no character that a terminal would obey."""
    value = as_python(value)
    text = (
        value
        if isinstance(value, str)
        else f"{value:.4g}"
        if type(value) is float
        else repr(value)
    )
    text = text if isinstance(value, str) else " ".join(text.split())
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.{max(1 - math.floor(math.log10(max(seconds, 1e-3))), 0)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def as_text(report: Report) -> str:
    width = max(len(heading) for heading, _ in report) + 2
    return "\n".join(
        f"{heading if place == 0 else '':{width}}{line}"
        for heading, lines in report
        for place, line in enumerate(lines)
    )


def as_html(report: Report) -> str:
    """The classes keep a notebook from reading a dollar sign as the start of a formula."""
    style = "text-align: left; vertical-align: top; padding: 0.3em 0.8em"
    rows = (
        f'<tr><th style="{style}">{html.escape(heading)}</th>'
        f'<td style="{style}; white-space: pre-wrap; font-family: monospace">'
        f"{'<br>'.join(map(html.escape, lines))}</td></tr>"
        for heading, lines in report
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'
