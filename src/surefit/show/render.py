"""A report laid out for a terminal or for a notebook."""

import html
import textwrap
from itertools import chain

from surefit.errors import printable
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import EncloseResult, EstimateResult, IdentifyResult, Result
from surefit.show.report.compare import compare_report
from surefit.show.report.enclose import enclose_report
from surefit.show.report.estimate import estimate_report
from surefit.show.report.extents import forecast_report
from surefit.show.report.fit.estimates import estimates_report
from surefit.show.report.fit.report import fit_report
from surefit.show.report.groups import groups_report
from surefit.show.report.identify import identify_report
from surefit.show.report.sentences import (
    Grid,
    Line,
    Report,
)

_WIDTH, _WIDEST_LINE = 88, 120


def as_text(result: Result, details: bool = False) -> str:
    return laid_out(report(result, details))


def while_proving(result: FitResult) -> str:
    return laid_out(chain(["Not proved yet:"], estimates_report(result, details=False))) + "\n"


def laid_out(report: Report) -> str:
    blocks = []
    for block in report:
        if isinstance(block, Grid):
            rows = [[printable(cell) for cell in row] for row in [block.header, *block.rows]]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
            blocks.append("\n".join([*_wrapped(block.title), *lines]))
        else:
            blocks.append("\n".join(_wrapped(block)))
    return "\n\n".join(blocks)


def _wrapped(text: str) -> list[str]:
    width = _WIDEST_LINE if isinstance(text, Line) else _WIDTH
    return textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)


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


def report(result: Result, details: bool = False) -> Report:
    yield from () if isinstance(result, FitResult) else result.warnings
    if isinstance(result, EstimateResult):
        yield from estimate_report(result)
    elif isinstance(result, FitResult):
        yield from fit_report(result, details)
    elif isinstance(result, EncloseResult):
        yield from enclose_report(result)
    elif isinstance(result, CompareResult):
        yield from compare_report(result)
    elif isinstance(result, GroupResult):
        yield from groups_report(result)
        for fit in result if details else ():
            yield from chain([f"== {result.by} {fit.group} =="], report(fit, details))
    elif isinstance(result, IdentifyResult):
        yield from identify_report(result)
    if isinstance(result, EncloseResult) and result.intervals:
        yield from forecast_report(result)
    yield from (note for note in result.notes if note not in result.warnings)
    if result.obstacles:
        yield "What stood in the way, judging by the boxes that are left (not proved):"
        yield from (obstacle.advice for obstacle in result.obstacles)
