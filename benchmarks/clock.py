"""Every time and every limit is of the processor, so that other work on the machine counts less."""

import math
import resource
import signal
import subprocess
import time


def cpu_seconds():
    """Of this process, and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function, *arguments, **keywords):
    start = cpu_seconds()
    result = function(*arguments, **keywords)
    return cpu_seconds() - start, result


def within(seconds):
    """The keywords that stop a search of surefit's, whose own `time_limit` is of the wall clock."""
    deadline = time.process_time() + seconds

    def progress(_):
        if time.process_time() > deadline:
            raise KeyboardInterrupt

    return {"time_limit": None, "progress": progress}


def run_limited(call, seconds, given="", check=True, **keywords):
    """What a command prints, or None if it needs more than these seconds, rounded up."""
    limit = max(1, math.ceil(seconds))
    done = subprocess.run(
        call,
        input=given,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (limit, limit)),
        **keywords,
    )
    if -done.returncode in (signal.SIGKILL, signal.SIGXCPU, signal.SIGPROF):
        return None
    if check:
        done.check_returncode()
    return done.stdout
