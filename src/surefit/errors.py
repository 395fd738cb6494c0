"""What surefit raises. An answer such as "no solution" is a status, never an exception."""

import re
from collections.abc import Iterable

# Control characters, lone surrogates, line separators, and marks that reorder what follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Users' text on one line, with control characters spelt out so that it drives no terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


class SurefitError(Exception):
    """Base of every error that surefit raises on purpose."""


class InputError(SurefitError, ValueError):
    """A model, table, file or setting that cannot be used. The message says where and why."""

    def __str__(self) -> str:
        return printable(super().__str__())


class WorkerError(SurefitError):
    """An executor did not return its part of the work."""


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known word, or nothing if none is near."""
    from difflib import get_close_matches

    words = {str(word).casefold(): str(word) for word in known}
    near = get_close_matches(str(name).casefold()[:100], list(words), n=1)
    return f" Did you mean '{words[near[0]]}'?" if near else ""


def check_keys(given: Iterable[object], known: Iterable[str], where: str) -> None:
    allowed = list(known)
    for key in given:
        if key not in allowed:
            hint = suggestion(key, allowed) or f" The keys are: {', '.join(allowed)}."
            raise InputError(f"{where}: unknown key {quoted(key)}.{hint}")


def quoted(value: object) -> str:
    """A user's value, cut short so that a message stays readable."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"  # Python refuses to print the largest ones
    text = str(value)
    return f"'{text if len(text) <= 60 else text[:57] + '...'}'"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined by commas, with a count in place of a long tail."""
    items = list(names)
    tail = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + tail


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(f"{purpose} needs an extra. Install it with: pip install 'surefit[{extra}]'")
