"""Slips in columns of labels, and rows that sum a table up."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from unicodedata import combining, normalize

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted
from surefit.reading.arrays import Rows, np
from surefit.reading.columns import Table

_SUMMARY = re.compile(
    r"\W*(?:(?:grand|sub)[ -]?)?(?:totals?|sums?|means?|averages?|avg|median|summe|gesamt|"
    r"mittelwert|moyenne|totale|totaal|suma|sd|sem|std|st(?:d|andard)?\.? ?dev\w*)\W*",
    re.IGNORECASE,
)
_SHORT = re.compile(r"\W*(?:sd|sem|std)\W*", re.IGNORECASE)  # may as well be a state, or a method
_MARKUP = re.compile(r"\x1b\[[0-9;]*m|</?\w+>|&nbsp;")  # that an export leaves in a cell
_MOST_SUMMARIES = 6  # rows at the end
_MOST_WARNINGS = 3


def same_text(text: str) -> str:
    """Equal for labels that mean the same: 1 and 1.0, and both spellings of é."""
    if exact.looks_like_number(text):
        try:
            return str(exact.read(text, "")[0])
        except InputError:
            return text
    text = text.removesuffix(" 00:00:00")  # a date in a workbook or a data frame
    return text.lower() if text.lower() in ("true", "false") else normalize("NFC", text)


def _likeness(label: str) -> str:
    text = normalize("NFKD", same_text(_MARKUP.sub("", label))).casefold()
    text = text if text.isascii() else "".join(c for c in text if not combining(c))
    text = re.sub(r"(?<=[^\W_])[\s_-]+(?=[^\W_])", " ", text.strip(" .,;:?*'\""))
    return re.sub(r"(?<=\D) | (?=\D)", "", text)


def doubts_about_labels(
    labels: Sequence[str | None], header: str, chosen: Container[str | None] | None = None
) -> list[str]:
    """Warnings of labels that may be meant as one. With `chosen`, only of pairs that it parts."""
    counts = Counter(labels)
    found = [
        f"In column {header}, {quoted(a)} ({_rows(counts[a])}) and {quoted(b)} "
        f"({_rows(counts[b])}) were taken as different. If they are the same, spell them alike."
        for a, b in dict.fromkeys(_alike(labels, counts))
        if chosen is None or (a in chosen) != (b in chosen)
    ]
    more = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + [f"Column {header} has {more:,} more such pairs."] * (more > 0)


def doubt_about_lone_rows(series: Mapping[str, Rows], said: Sequence[str]) -> list[str]:
    """A series of one row has no step, so where most have more it may be a slip."""
    lone = [quoted(label) for label, rows in series.items() if len(rows) == 1]
    if not 0 < len(lone) < len(series) / 2 or any(lone[0] in warning for warning in said):
        return []
    return [f"Check the label of each series that has only one row: {listing(lone)}."]


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"


def _alike(labels: Sequence[str | None], counts: Counter[str | None]) -> Iterator[tuple[str, str]]:
    """Those alike but for case, accents, stops or markup; and a lone one in a run of another."""
    usual: dict[str, str] = {}
    for label, count in counts.most_common():
        if label and (other := usual.setdefault(_likeness(label), label)) != label:
            is_code = len(label) <= 2 and label.isalpha() and count > 1  # as AA, Aa and aa are
            yield from [(other, label)] * (not is_code)
    if lone := {label for label, count in counts.items() if count == 1}:
        for k in np.flatnonzero(np.fromiter(map(lone.__contains__, labels[1:-1]), bool)).tolist():
            before, label, after = labels[k : k + 3]
            if before and label and before == after and not exact.looks_like_number(label):
                yield before, label


def summaries(
    table: Table, rows: Rows, labels: Container[int], numbers: Container[int] = ()
) -> tuple[Rows, list[str]]:
    """The rows at the end that are labelled Total, Mean or the like, to be left out; and warnings.
    `labels` are the columns whose labels the problem uses, so that any may be meant.
    Among its `numbers` such a word is an error."""
    last, warnings = rows[:0], list[str]()
    # A sheet's empty columns, of which there may be thousands, are all one list.
    for column in {id(cells): k for k, cells in enumerate(table.columns)}.values():
        if isinstance(table.columns[column], np.ndarray) or column in numbers or len(rows) < 3:
            continue
        ends = table.labels(column, rows[[0, -1]])
        if all(text and text.lstrip("-+.")[:1].isdigit() for text in ends):
            continue
        texts = table.labels(column, rows)
        words = [text for text in dict.fromkeys(texts) if text and _SUMMARY.fullmatch(text)]
        if all(map(_SHORT.fullmatch, words)):
            continue
        flags = np.fromiter(map(set(words).__contains__, texts), bool, len(texts))
        count, found = int(flags.sum()), rows[flags]
        where = f"{listing(map(table.row_label, found), 3)} of {table.source}"
        what = f"{listing(map(quoted, words))} in column {table.title(column)}"
        is_at_end = count == len(words) <= _MOST_SUMMARIES and flags[-count:].all()
        if is_at_end and column not in labels and count < len(rows):
            last = np.union1d(last, found)
            warnings.append(f"Left out as a summary: {where}, with {what}.")
        elif count < len(rows) and (is_at_end or column not in labels):
            key = quoted(table.headers[column] or column + 1)
            warnings.append(
                f"Read as data: {where}, with {what}. Leave a summary out with exclude = "
                f"{{ {key} = {quoted(words[0])} }}."
            )
    return last, warnings
