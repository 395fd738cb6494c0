"""Pictures of results. Each mark is labelled as proved, or as only sampled in floating point."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from surefit.errors import InputError, listing, missing_extra, quoted, suggestion
from surefit.reading.files import as_path, check_writable, write_atomically
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import EncloseResult, EstimateResult, Result

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
PAGE, NARROWEST, WIDEST = 180, 50, 600  # millimetres
_DOTS_PER_INCH = 300


def check_picture(path: Path | None) -> None:
    if path is not None:
        check_writable(path)
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"Cannot draw to {path}: its name must end in {', '.join(FORMATS)}.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("Plotting", "plot") from None


def plot(
    result: Result, path: str | os.PathLike[str] | None, show: Any = None, width: Any = None
) -> Any:
    file = None if path is None else as_path(path)
    check_picture(file)
    width = PAGE if width is None else width
    if not isinstance(width, Real) or not NARROWEST <= float(width) <= WIDEST:
        raise InputError(
            f"width is in millimetres, from {NARROWEST} to {WIDEST}, and not {quoted(width)}. "
            f"A journal's column is about 85, and its page {PAGE}."
        )
    from surefit.show.pictures import compare, enclose, estimate, fit, groups, page

    with np.errstate(all="ignore"), page.style(), _one_font_warning():
        if isinstance(result, FitResult) and result.problem:
            picture = fit.picture(result)
        elif isinstance(result, GroupResult) and any(own.problem for own in result):
            picture = groups.picture(result)
        elif isinstance(result, EncloseResult) and result.problem:
            picture = enclose.picture(result)
        elif isinstance(result, EstimateResult):
            picture = estimate.picture(result)
        elif isinstance(result, CompareResult) and result.results:
            picture = compare.picture(result)
        else:
            raise InputError(f"There is no picture for this result of {result.task}.")
        parts = [name for name, panels in picture.parts.items() if panels]
        figure = page.laid_out(picture, _chosen(show, parts), float(width), show is None)
        if file is not None:
            write_atomically(file, lambda to: figure.savefig(to, dpi=_DOTS_PER_INCH))
    return figure


@contextmanager
def _one_font_warning() -> Iterator[None]:
    """matplotlib gives one for each letter that its font lacks, each time it is drawn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    lacking = [x for x in caught if "missing from" in str(x.message)]
    for other in (x for x in caught if x not in lacking):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if lacking:
        warnings.warn(
            "No installed font has some letters of the labels, so they are drawn as boxes. "
            "Install one, such as Noto Sans CJK.",
            stacklevel=5,
        )


def _chosen(show: Any, parts: list[str]) -> list[str]:
    known = [*parts, "text"]
    if show is None:
        return known
    names = show.split(",") if isinstance(show, str) else show
    names = [str(name).strip() for name in (names if isinstance(names, Iterable) else [names])]
    for name in names:
        if name not in known:
            more = " Profiles and pairs need --confidence." * (
                name in ("profiles", "pairs") and "residuals" in parts and "profiles" not in parts
            )
            raise InputError(
                f"show: this picture has no part {quoted(name)}.{suggestion(name, known)} "
                f"Its parts are: {listing(known, len(known))}.{more}"
            )
    if not set(names) & set(parts):
        raise InputError(f"show: name at least one of {listing(parts, len(parts))}.")
    return names
