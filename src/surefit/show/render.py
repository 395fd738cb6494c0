"""A report laid out for a terminal or for a notebook."""

import html
import textwrap

from surefit.errors import printable
from surefit.results.claims import CHOSEN
from surefit.results.fit import CompareResult, FitResult
from surefit.results.types import EncloseResult, EstimateResult, IdentifyResult, Result
from surefit.show.report.compare import compare_report
from surefit.show.report.enclose import enclose_report
from surefit.show.report.estimate import estimate_report
from surefit.show.report.extents import forecast_report
from surefit.show.report.fit.report import fit_report
from surefit.show.report.identify import identify_report
from surefit.show.report.sentences import (
    Grid,
    Report,
    box_grid,
)

_WIDTH = 88


def as_text(result: Result) -> str:
    blocks = []
    for block in report(result):
        if isinstance(block, Grid):
            rows = [[printable(cell) for cell in row] for row in [block.header, *block.rows]]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            blocks.append("\n".join([*_wrapped(block.title), *lines]))
        else:
            blocks.append("\n".join(_wrapped(block)))
    return "\n\n".join(blocks)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def as_html(result: Result) -> str:
    def cells(tag: str, row: list[str]) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{_escaped(c)}</{tag}>' for c in row)
        return f"<tr>{inner}</tr>"

    parts = []
    for block in report(result):
        parts.append(f"<p>{_escaped(block.title if isinstance(block, Grid) else block)}</p>")
        if isinstance(block, Grid):
            body = "".join(cells("td", row) for row in block.rows)
            parts.append(
                f"<table><thead>{cells('th', block.header)}</thead><tbody>{body}</tbody></table>"
            )
    return "<div>" + "\n".join(parts) + "</div>"


def report(result: Result) -> Report:
    # A fit states its chosen ranges beside what it proved.
    is_stated = isinstance(result, FitResult) and result.chosen
    yield from (text for text in result.warnings if not (is_stated and text.startswith(CHOSEN)))
    if isinstance(result, EstimateResult):
        yield from estimate_report(result)
    elif isinstance(result, FitResult):
        yield from fit_report(result)
    elif isinstance(result, EncloseResult):
        yield from enclose_report(result)
    elif isinstance(result, CompareResult):
        yield from compare_report(result)
    elif isinstance(result, IdentifyResult):
        yield from identify_report(result)
    if isinstance(result, EncloseResult) and result.derived:
        title = "Derived from the hull, so perhaps wider than need be:"
        yield box_grid(title, result.derived, values=False)
    if isinstance(result, EncloseResult) and result.intervals:
        yield from forecast_report(result)
    yield from (note for note in result.notes if note not in result.warnings)
    if result.obstacles:
        yield "What stood in the way, judging by the boxes that are left (not proved):"
        yield from (obstacle.advice for obstacle in result.obstacles)
