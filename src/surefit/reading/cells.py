"""How a file spells its numbers: the decimal mark, and marks between groups of digits."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from surefit.errors import InputError, quoted

_SPACES = re.compile("(?<=[0-9])[ \xa0\u202f\u2009'’](?=[0-9]{3}(?![0-9]))")
_WIDE = str.maketrans("０１２３４５６７８９．，＋－−–", "0123456789.,+---")
_TWO_POINTS = re.compile(r"\.[0-9]{3}\.")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:\{group}[0-9]{{3}})+|[0-9]*)"
    return re.compile(rf"[-+]?{whole}(?:\{decimal}[0-9]*)?(?:[eE][-+]?[0-9]+)?")


_SPELLING = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Marks:
    """Decides from the whole file, and refuses to guess where the file does not show which."""

    def __init__(self, decimal: str | None, delimiter: str | None, columns: Sequence[Any]) -> None:
        self.decimal, self.delimiter, self._columns = decimal, delimiter, columns

    @cached_property
    def _evidence(self) -> set[str]:
        """Each decimal mark with which alone some cell can be read."""
        found: set[str] = set()
        for column in {id(column): column for column in self._columns}.values():
            cells = [cell for cell in column if type(cell) is str]
            joined = "\0".join(cells)
            may_show = {"."} if "," not in joined and not _TWO_POINTS.search(joined) else {*".,"}
            for cell in cells if "," in joined or "." in joined else ():
                if may_show <= found:
                    break
                text = _tidy(cell)
                fits = [mark for mark, pattern in _SPELLING.items() if pattern.fullmatch(text)]
                if len(fits) == 1 and any(c.isdigit() for c in text):
                    found.add(fits[0])
        return found

    @property
    def point_is_decimal(self) -> bool:
        """Whether even 1.234 is read as it stands."""
        if self.decimal:
            return self.decimal == "."
        return self._evidence == {"."} or (not self._evidence and self.delimiter != ";")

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
    text = cell.strip() if cell.isascii() else cell.strip().translate(_WIDE)
    return text if text.isascii() and " " not in text and "'" not in text else _SPACES.sub("", text)
