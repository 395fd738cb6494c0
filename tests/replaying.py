"""`pytest --replay`: the second search is run on whatever a test estimates, solves or fits."""

import re
import time
from contextlib import ExitStack, contextmanager
from unittest import mock

import surefit as sf
from surefit.search.budget import Budget
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.replay import replay


def outcome_of(result, seconds=1):
    """With so many seconds of the processor."""
    findings, deadline = Findings(), time.process_time() + seconds

    def progress(_):
        if time.process_time() > deadline:
            raise KeyboardInterrupt

    replay(result, findings, Budget(None, progress))
    if findings.failed:
        return f"refuted: {findings.failed[0]}"
    if findings.replayed:
        return "confirmed" + " in narrower ranges" * (findings.replayed != result.ranges)
    why = findings.not_checked[0].partition(": ")[2] if findings.not_checked else "no method"
    if "no method" in why:
        return "no method" + re.sub(r"\d+", "N", why.partition("for this")[2])
    return "unfinished: " + ("out of time" if "stopped" in why else re.sub(r" \S+ = .*", "", why))


@contextmanager
def every_result(properties):
    """They are replayed after the test, when its own patches are gone."""
    results = []

    def noting(task):
        def noted(*arguments, **keywords):
            results.append(task(*arguments, **keywords))
            return results[-1]

        return noted

    with ExitStack() as stack:
        for name in ("estimate", "solve", "fit"):
            stack.enter_context(mock.patch.object(sf, name, noting(getattr(sf, name))))
        yield
    for result in results:
        properties.append(("replay", outcome := outcome_of(result)))
        assert not outcome.startswith("refuted"), result
