"""Faults planted on purpose, by test_mutations.py, to show that the suite notices them."""

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic import enclosure
from surefit.compiled.arithmetic import doubles, points, tables
from surefit.compiled.bounds import extremes, forms, linear, relaxation, sublevel, trellis
from surefit.compiled.loader.kernel import Kernel
from surefit.expression.complexes import Complexes
from surefit.expression.graph import Graph, form
from surefit.predict.filter.gaussian import Gaussian
from surefit.rewrite import branches, regroup, slopes
from surefit.rewrite.limits import pieces
from surefit.rewrite.shear import Shear
from surefit.rewrite.thresholds import Thresholds
from surefit.solver.feasible.tangents import Tangents
from surefit.solver.implicit import branches as implicit
from surefit.solver.implicit import radius
from surefit.solver.minimise import bounds, projection, restarts, stationarity, sums
from surefit.solver.minimise.groups import extents as study_extents
from surefit.solver.minimise.groups.study import Study
from surefit.solver.minimise.search import Minimisation
from surefit.tasks.fit import blocks
from surefit.tasks.fit.parts import Part
from surefit.taylor.expansion import Expansion


def without_second_result(function):
    return lambda *arguments: tuple(
        0.0 if k == 1 else x for k, x in enumerate(function(*arguments))
    )


def without_the_remainder(self, forms, image=implicit.ProvedBranch._image):
    return image(self, forms._replace(error=forms.error / 100))


def without_the_others(*arguments, about=radius._about):
    form, rest = about(*arguments)
    return form, 0 * rest


def unbent(step, z, a, b, relate=forms.relate):
    relate(step, z, a, b)
    z.bend = 0.0


def unblurred(m, q, k, *rest, lower_end=extremes._lower_end):
    return lower_end(m, q, k, *rest) + m.values[k].blur


def moved_cut(*arguments, add_cut=relaxation.add_cut):
    lo, hi = arguments[7:9]
    return add_cut(*arguments[:7], 0.9 * lo + 0.1 * hi, 0.9 * hi + 0.1 * lo, *arguments[9:])


def without_the_rest(*arguments, substitute=linear._substitute):
    substitute(*arguments)
    return 0.0


def bare_polynomial(rows, x):
    return (sum(tables.look_up(rows, x)) / 2,) * 2


def halved(rewrite):
    def wrong(graph, *arguments):
        found = rewrite(graph, *arguments)
        return found and graph.scale(found, fmpq(1, 2))

    return wrong


def conjugated(multiply):
    def wrong(self, a, b):
        return multiply(self, a, b)._replace(im=None)

    return wrong


def forgetful(snapshot):
    def wrong(self):
        saved = snapshot(self)
        return saved | {"boxes": saved["boxes"][1:], "floors": saved["floors"][1:]}

    return wrong


def free_ridge(*arguments, with_ranges=projection._with_ranges):
    joined, cost = with_ranges(*arguments)
    return joined, 0 * cost


def unblurred_columns(found, *rest, bounded=projection._bounded):
    return bounded(found._replace(error=0 * found.error, parts=found.parts[:, :1]), *rest)


def unblurred_gradient(*arguments, forms=stationarity._forms):
    centre, slopes, blur = forms(*arguments)
    return centre, slopes, 0 * blur


def doubled(rewrite):
    def wrong(*arguments):
        found, graph = rewrite(*arguments), Graph()
        return found and [graph.node(graph.scale(form(node), fmpq(2))) for node in found]

    return wrong


def shifted_cell(self, name, indices, stretch=Thresholds.stretch):
    return stretch(self, name, indices + enclosure.ONE)


def forgetting_variance(self, slopes, noise=None, variance=Gaussian.variance):
    return variance(self, slopes if len(slopes) < 2 else dict(list(slopes.items())[:1]), noise)


def witness_at_the_centre(self, which, cells, *rest, bound_above=Study.bound_above):
    return bound_above(self, which, cells.mean(axis=2, keepdims=True).repeat(2, axis=2), *rest)


def group_counted_twice(focus, *rest, backgrounds=study_extents._backgrounds):
    return backgrounds(focus._replace(groups=0 * focus.groups - 1), *rest)


def flat_background(m, q, is_curved, add_background=sublevel.add_background):
    return add_background(m, q, False)


def restarted_elsewhere(*arguments, restarted=restarts.restarted):
    found, graph = restarted(*arguments), Graph()
    shifted = graph.subtract(form(found.mismatch), graph.number(fmpq(1, 100)))
    return found._replace(mismatch=graph.node(shifted))


def lowered_level(self, level, best, upper_end=sums._Tilt.upper_end):
    return upper_end(self, enclosure.Enclosure(level.lo * 0.999, level.hi * 0.999), best)


def from_the_middle(m, w, t, start, walk=trellis._walk):
    return walk(m, w, t, (sum(start) / 2,) * 2)


def uncentred(self, roots, applied=Shear.applied):
    return applied(self._replace(centre=dict.fromkeys(self.centre, fmpq(0))), roots)


IN_ARB = {
    "widening": [(Expansion, "widening", lambda self: arb(0))],
    "derivative-remainder": [(Expansion, "slope_widening", lambda self: arb(0))],
    "tangent-remainder": [(Tangents, "_remainder", lambda *_: arb(0))],
    "outward-rounding": [(enclosure, "down", arb.mid), (enclosure, "up", arb.mid)],
}
IN_REWRITES = {
    "guard-of-a-case": [(pieces, "_only_when", lambda graph, value, on, shared: value)],
    "continued-quotient": [(regroup, "continued", halved(regroup.continued))],
    "divided-difference": [(regroup, "divided_differences", doubled(regroup.divided_differences))],
    "secant": [(slopes, "_secant", halved(slopes._secant))],
    "side-of-a-corner": [(branches, "_branch", halved(branches._branch))],
    "centre-of-a-shear": [(Shear, "applied", uncentred)],
    "imaginary-part": [(Complexes, "multiply", conjugated(Complexes.multiply))],
    "offset-of-spreads": [(Part, "_offset", lambda self, least: enclosure.ZERO)],
    "absolute-tolerance": [(blocks, "last_place", lambda width: -10)],
    "boxes-left-unsaved": [(Minimisation, "snapshot", forgetful(Minimisation.snapshot))],
}
IN_BOUNDS = {
    "cost-of-the-ridge": [(projection, "_with_ranges", free_ridge)],
    "blur-of-the-columns": [(projection, "_bounded", unblurred_columns)],
    "cleared-denominator": [(bounds, "cleared", doubled(bounds.cleared))],
    "common-divisor": [(bounds, "over_common_divisors", doubled(bounds.over_common_divisors))],
    "restart-elsewhere": [(restarts, "restarted", restarted_elsewhere)],
    "magnitudes": [(bounds, "by_magnitudes", doubled(bounds.by_magnitudes))],
    "common-factor": [(bounds, "without_common_factor", doubled(bounds.without_common_factor))],
    "blur-of-the-gradient": [(stationarity, "_forms", unblurred_gradient)],
    "witness-at-the-centre": [(Study, "bound_above", witness_at_the_centre)],
    "level-of-a-sum": [(sums._Tilt, "upper_end", lowered_level)],
    "group-counted-twice": [(study_extents, "_backgrounds", group_counted_twice)],
    "set-outside-the-rung": [(blocks, "is_confined", lambda *_: True)],
    "order-of-the-cells": [(Thresholds, "stretch", shifted_cell)],
    "other-equilibrium": [(implicit, "is_inside", lambda a, _: np.isfinite(a).all(axis=(1, 2)))],
    "remainder-of-an-equilibrium": [(implicit.ProvedBranch, "_image", without_the_remainder)],
    "other-eigenvalues": [(radius, "_about", without_the_others)],
    "covariance-of-delays": [(Gaussian, "variance", forgetting_variance)],
}
IN_KERNELS = {
    "nothing": [],  # shows that running the kernels as Python is no fault in itself
    "rounding-of-doubles": [(doubles, "down", lambda x: x)],
    "table-error": [(points, "look_up", bare_polynomial)],
    "bend": [(forms, "relate", unbent)],
    "third-order-remainder": [
        (sublevel, "second_order", without_second_result(sublevel.second_order))
    ],
    "flat-background": [(sublevel, "add_background", flat_background)],
    "youngs-loss": [(sublevel, "add_squares", without_second_result(sublevel.add_squares))],
    "blur-of-a-quantity": [(extremes, "_lower_end", unblurred)],
    "width-of-a-cell": [(trellis, "_walk", from_the_middle)],
    "bounds-of-a-cut": [(relaxation, "add_cut", moved_cut)],
    "rest-of-the-dual": [(linear, "_substitute", without_the_rest)],
}
MUTATIONS = IN_ARB | IN_REWRITES | IN_BOUNDS | IN_KERNELS


def plant(mutation):
    if mutation in IN_KERNELS:  # they run as plain Python, so nothing need be compiled again
        tables.fill()
        np.seterr(all="ignore")
        Kernel.__call__ = lambda self, *arguments: self.function(*arguments)
    for owner, name, replacement in MUTATIONS[mutation]:
        setattr(owner, name, replacement)
