"""The tables in a Markdown text."""

from __future__ import annotations

import re

from surefit.reading.rows import Row

_RULE = re.compile(
    r"^(?=[^\n]*[|+])[ \t]*\|?(?:[ \t]*:?-+:?[ \t]*(?:[|+]|$))+[ \t]*$", re.MULTILINE
)
_BAR = re.compile(r"(?<!\\)\|")
_STYLED = re.compile(r"(\*\*|__|\*|`)(.+)\1")
_WITHIN = 100_000  # characters


def unfenced(text: str) -> str:
    """With empty lines in place of the ``` round a table that was pasted."""
    return re.sub(r"^```\w*[ \t]*$", "", text, flags=re.MULTILINE) if "```" in text else text


def markdown_rows(text: str) -> list[Row]:
    """Nothing, unless a rule such as |---|---| lies under a header. Prose is left as empty rows."""
    if "|" not in text[:_WITHIN] or not _RULE.search(text, 0, _WITHIN):
        return []
    lines = text.split("\n")
    rows, header = list[Row](), None  # the line that heads the table that we are in
    for k, (above, line, below) in enumerate(
        zip(["", *lines], lines, [*lines[1:], ""], strict=False), 1
    ):
        if "|" not in line and not _RULE.match(line):
            header = None
        elif "|" not in above and not _RULE.match(line) and _RULE.match(below):
            header = k
        # Further down, -|- is a row of cells.
        if header != k - 1 and not (_RULE.match(line) and "--" in line):
            rows.append((k, _cells(line) if header else []))
    return rows if any(cells for _, cells in rows) else []


def _cells(line: str) -> list[str]:
    cells = [cell.strip().replace("\\|", "|") for cell in _BAR.split(line.strip())]
    cells = cells[not cells[0] : len(cells) - (not cells[-1])]
    return [styled[2] if (styled := _STYLED.fullmatch(cell)) else cell for cell in cells]
