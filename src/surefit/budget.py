"""The former place of `surefit.search.budget`."""

from surefit.search.budget import DEFAULT_SECONDS, Budget, Callback, Progress, Stopped, checkpoint

__all__ = ["DEFAULT_SECONDS", "Budget", "Callback", "Progress", "Stopped", "checkpoint"]
