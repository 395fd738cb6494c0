"""One search on one core and on two, and the size of its messages. It needs an idle machine."""

import math
import pickle
import random
import time
from concurrent.futures import Executor, Future
from unittest import mock

from common import options, with_bar, write

import surefit as sf
from surefit.search import pools
from surefit.search.budget import Budget


def ricker(rows):
    noise, size, counts = random.Random(1), 20.0, []
    for _ in range(rows):
        counts.append(round(size * math.exp(noise.gauss(0, 0.08)), 1))
        size *= math.exp(1.8 * (1 - size / 100))
    model = sf.Model("N[t+1] = N*exp(r*(1 - N/K))", predict="trajectory")
    return sf.Problem(model, {"N": counts}, {"r": (0, 4), "K": (0, 1000)}, initial={"N": (1, 100)})


def waves(rows, **settings):
    noise, xs = random.Random(2), [k / 4 for k in range(1, rows + 1)]
    ys = [round(2 * math.sin(3 * x + 1) + noise.gauss(0, 0.02), 4) for x in xs]
    ranges = {"a": (0, 5), "p": (0, 3), "k": (0, 20)}
    return sf.Problem("y = a*sin(k*x + p)", {"x": xs, "y": ys}, ranges, **settings)


def katsura(n):
    def u(i):
        return f"u{abs(i)}" if abs(i) <= n else "0"

    places = range(-n, n + 1)
    sums = [" + ".join(f"{u(i)}*{u(m - i)}" for i in places) + f" = u{m}" for m in range(n)]
    return [*sums, " + ".join(map(u, places)) + " = 1"], {u(i): (-1, 1) for i in range(n + 1)}


def searches(quick):
    bounded = waves(20, errors={"measurement": {"y": 0.3}})
    return {
        "fit": lambda **o: sf.fit(ricker(10 if quick else 20), **o),
        "intervals": lambda **o: sf.fit(ricker(8 if quick else 20), confidence=0.6, **o),
        "enclose": lambda **o: sf.enclose(bounded, outliers=1 if quick else 4, **o),
        "solve": lambda **o: sf.solve(*katsura(4 if quick else 7), **o),
    }


def measured(search, **settings):
    """Seconds, boxes, and the share of the processor's time that went on in shared batches."""
    shared, budgets, share = 0.0, [], pools.Threads.share

    def timed(*arguments):
        nonlocal shared
        start, done = time.process_time(), share(*arguments)
        shared += time.process_time() - start
        return done

    def begun(budget, phase, begin=Budget.begin):
        budgets.append(budget)
        begin(budget, phase)

    start, processor = time.perf_counter(), time.process_time()
    with (
        mock.patch.object(pools.Threads, "share", timed),
        mock.patch.object(Budget, "begin", begun),
    ):
        result = search(time_limit=600, **settings)
    if result.status != "complete":
        raise SystemExit(f"A search did not finish:\n{result}")
    seconds = time.perf_counter() - start
    return seconds, budgets[0].boxes, shared / (time.process_time() - processor)


class Weighed(Executor):
    """Does each piece at once, and keeps the sizes and the times of the largest."""

    _max_workers, largest = 1, (0.0, 0, 0, 0.0)

    def submit(self, errand):
        start, message = time.process_time(), pickle.dumps(errand)
        packed, answer = time.process_time(), errand()
        done, reply, future = time.process_time(), pickle.dumps(answer), Future()
        future.set_result(pickle.loads(reply))
        pickling = packed - start + time.process_time() - done
        self.largest = max(self.largest, (done - packed, len(message), len(reply), pickling))
        return future


def main():
    chosen, rows = options(__doc__), []
    for search in searches(True).values():
        search()  # compiles, and loads
    for name, search in with_bar(searches(chosen.quick).items(), "sharing"):
        (seconds, boxes, _), (less, more, shared) = measured(search), measured(search, jobs=2)
        search(executor=(weighed := Weighed()), time_limit=2)
        work, sent, returned, pickling = weighed.largest
        rows.append(
            {
                "search": name,
                "seconds_alone": seconds,
                "seconds_on_two": less,
                "boxes_alone": boxes,
                "boxes_ratio": more / max(boxes, 1),
                "pace_ratio": more / less / (max(boxes, 1) / seconds),
                "shared": shared,
                "piece_seconds": work,
                "bytes_sent": sent,
                "bytes_returned": returned,
                "pickling_seconds": pickling,
            }
        )
    write(chosen.out, "sharing", rows)


if __name__ == "__main__":
    main()
