"""How a file spells its numbers: the decimal mark, and marks between groups of digits."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from surefit.errors import InputError, quoted

_SPACES = re.compile("(?<=[0-9])[ \xa0\u202f\u2009'’](?=[0-9]{3}(?![0-9]))")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:\{group}[0-9]{{3}})+|[0-9]*)"
    return re.compile(rf"[-+]?{whole}(?:\{decimal}[0-9]*)?(?:[eE][-+]?[0-9]+)?")


_SPELLING = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Marks:
    """Decides from the whole file, and refuses to guess where the file does not show which."""

    def __init__(self, decimal: str | None, delimiter: str | None, cells: Iterable[str]) -> None:
        self.decimal, self.delimiter, self._cells = decimal, delimiter, cells

    @cached_property
    def _evidence(self) -> dict[str, str]:
        """For each decimal mark, a cell that can be read with that mark alone."""
        found: dict[str, str] = {}
        for cell in self._cells:
            if "," in cell or "." in cell:
                text = _tidy(cell)
                fits = [mark for mark, pattern in _SPELLING.items() if pattern.fullmatch(text)]
                if len(fits) == 1 and any(c.isdigit() for c in text):
                    found.setdefault(fits[0], cell)
        return found

    def plain(self, cell: str, where: Callable[[], str]) -> str:
        """The number with a decimal point and no other mark; anything else as it stands."""
        text = _tidy(cell)
        if "," not in text and "." not in text:
            return text
        fits = [mark for mark, pattern in _SPELLING.items() if pattern.fullmatch(text)]
        if not fits:
            return cell
        if self.decimal:
            mark = self.decimal
            if mark not in fits:
                raise InputError(f'{where()}: {quoted(cell)} does not fit decimal = "{mark}".')
        elif len(fits) == 1:
            mark = fits[0]
        elif len(self._evidence) == 1 and self.delimiter not in self._evidence:
            (mark,) = self._evidence
        elif "," not in text and not self._evidence and self.delimiter != ";":
            mark = "."  # nothing in the file hints at a decimal comma
        else:
            raise InputError(
                f"{where()}: {quoted(cell)} is ambiguous: its mark may be a decimal mark or "
                'a thousands separator. Set decimal = "," or decimal = ".".'
            )
        return text.replace("," if mark == "." else ".", "").replace(",", ".")


def _tidy(cell: str) -> str:
    text = cell.strip().replace("−", "-").replace("–", "-")
    return text if text.isascii() and " " not in text and "'" not in text else _SPACES.sub("", text)
