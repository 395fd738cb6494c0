"""`verify`: proving a result's claims again. `task` has the steps."""

from surefit.results.types import Verdict

__all__ = ["Verdict"]  # pickles of version 0.1.0 look for it here
