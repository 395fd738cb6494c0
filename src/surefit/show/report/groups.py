"""The report of a fit for each group."""

from __future__ import annotations

from collections import defaultdict

from surefit.errors import listing
from surefit.notes import Kind, of_kind
from surefit.results.claims import has_best_value, has_run_off, is_settled
from surefit.results.fit import GroupFit, GroupResult
from surefit.results.types import Status
from surefit.show.report.extents import table
from surefit.show.report.fit.estimates import Cell, error_cell, estimate_cells, interval_of, marked
from surefit.show.report.fit.method import method, percent
from surefit.show.report.sentences import Line, Report, counted

_MOST_ROWS = 400
_MOST_WARNINGS = 12


def groups_report(result: GroupResult) -> Report:
    fits = result.results
    proved = sum(map(has_best_value, fits))
    if result.status is Status.UNPROVED:
        yield Line(
            "No proof was asked for. Not proved: that these fits are the best, and all marked *."
        )
    else:
        some = (
            "each group" if proved == len(fits) else f"{proved:,} of {counted(len(fits), 'group')}"
        )
        start = "Incomplete. " * (result.status is Status.INCOMPLETE)
        yield Line(
            f"{start}Proved in its own ranges: the best value of {some}. Not proved: all marked *."
        )
    yield from _warnings(fits)
    if not (known := [fit for fit in fits if fit.best]):
        return
    title = f"A fit for each {result.by}, by {method(known[0])}:"
    cells = {fit.group: estimate_cells(fit) for fit in fits}
    hidden = {name for fit in fits for name in fit.earlier}
    names = [n for n in dict.fromkeys(n for own in cells.values() for n in own) if n not in hidden]
    if known[0].confidence:
        rows = [(fit, name) for fit in fits for name in names if name in cells[fit.group]]
        rows += [(fit, "") for fit in fits if not cells[fit.group]]
        firsts = [k == 0 or rows[k - 1][0] is not fit for k, (fit, _) in enumerate(rows)]
        columns = [
            [result.by, *(fit.group * first for (fit, _), first in zip(rows, firsts, strict=True))],
            ["", *(name for _, name in rows)],
            marked("estimate", (cells[fit.group].get(name, Cell()) for fit, name in rows)),
            marked(f"{percent(known[0])} interval", (interval_of(*row) for row in rows)),
            marked("standard error", (error_cell(*row) for row in rows)),
            ["", *(_remark(fit) * first for (fit, _), first in zip(rows, firsts, strict=True))],
        ]
    else:
        columns = [
            [result.by, *cells],
            ["records", *(str(len(fit.equations)) for fit in fits)],
            *(marked(name, (own.get(name, Cell()) for own in cells.values())) for name in names),
            ["", *map(_remark, fits)],
        ]
    header, *lines = map(list, zip(*columns, strict=True))
    yield from table(title, header, lines, _MOST_ROWS)
    yield "Each group's own report, with its ranges and any forecast, is in --details."


def _warnings(fits: tuple[GroupFit, ...]) -> Report:
    """Each once. The ranges that were chosen differ from group to group, and are left out."""
    said = defaultdict[str, list[str]](list)
    for fit in fits:
        for text in (x for x in fit.warnings if not of_kind(Kind.CHOSEN, [x])):
            said[text].append(fit.group)
    own = list(said.items())
    for text, groups in own[:_MOST_WARNINGS]:
        yield text if len(groups) == len(fits) else f"{listing(groups)}: {text}"
    if len(own) > _MOST_WARNINGS:
        yield f"--details has {counted(len(own) - _MOST_WARNINGS, 'more warning')}."


def _remark(fit: GroupFit) -> str:
    said = ["no fit"] * (not fit.best and not fit.undetermined)
    said += ["no best fit"] * bool(fit.runs_off)
    said += [f"not determined: {listing(fit.undetermined, 4)}"] * bool(fit.undetermined)
    is_on_edge = is_settled(fit) and any(s.on_boundary for s in fit.solutions)
    said += ["on the edge of a range"] * (is_on_edge and not (fit.runs_off or fit.undetermined))
    said += [f"{len(fit.solutions)} best fits"] * (is_settled(fit) and len(fit.solutions) > 1)
    said += ["incomplete"] * (
        fit.status is Status.INCOMPLETE and bool(fit.best) and not has_run_off(fit)
    )
    return "; ".join(said)
