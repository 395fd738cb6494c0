"""A note of a result is a sentence. Where code must know what one says, it has a kind too."""

from __future__ import annotations

from collections.abc import Iterable
from enum import StrEnum
from typing import Any


class Kind(StrEnum):
    UNSEARCHED = "unsearched"  # a part of the ranges is left out of the proof
    CHOSEN = "chosen"  # the ranges that surefit chose
    NO_DENSITY = "no density"  # why there is no likelihood of the records as written
    BOTH_SIDES = "both sides"  # a record was put into its own prediction
    NOT_SAVED = "not saved"


class Note(str):
    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.kind, str(self))


def of_kind(kind: Kind, notes: Iterable[str]) -> list[str]:
    return [note for note in notes if isinstance(note, Note) and note.kind is kind]
