"""Where a group's baseline may change. Any rhythm that symbols share would otherwise be an edge."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.special import rel_entr

from aftershock.model.times import SECOND
from aftershock.stats.arrays import Integers

_SILENCE_NS, _SILENCE_IN_PAUSES = 30 * SECOND, 20
_SHORTEST_NS = 15 * SECOND  # a shorter piece could swallow a leader's move and its echo
_CLEAR_SHIFT = 6.0  # in log-likelihood


def baseline_bounds(pooled_ns: Integers, piece_ns: int, follows_pace: bool) -> Integers:
    """From the first of all symbols' sorted events to just after the last.

    Pieces keep to the wall clock, as opens and announcements do. A shared silence is a piece of its
    own. With `follows_pace`, so is a stretch in which the group runs faster or slower.
    """
    pauses_ns = np.diff(pooled_ns)
    usual_ns = max(round(np.median(pauses_ns)), 1)
    silences = np.flatnonzero(pauses_ns > max(_SILENCE_NS, _SILENCE_IN_PAUSES * usual_ns))
    starts_ns = np.unique(pooled_ns // piece_ns) * piece_ns
    regular = [starts_ns, starts_ns + piece_ns, pooled_ns[-1:] + usual_ns]
    quiet = [pooled_ns[silences] + usual_ns, pooled_ns[silences + 1]]
    bounds = np.unique(np.concatenate(regular + quiet).clip(pooled_ns[0], pooled_ns[-1] + usual_ns))
    if not follows_pace:
        return bounds
    shifts = [knot for piece in pairwise(bounds.tolist()) for knot in _shifts(pooled_ns, *piece)]
    return np.union1d(bounds, np.array(shifts, np.int64))


def _shifts(pooled_ns: Integers, start_ns: int, end_ns: int) -> Iterator[int]:
    """By binary segmentation of a Poisson rate."""
    own_ns = pooled_ns[slice(*np.searchsorted(pooled_ns, [start_ns, end_ns]))]
    cuts_ns = own_ns[:-1] + np.diff(own_ns) // 2
    cuts_ns = cuts_ns[(cuts_ns >= start_ns + _SHORTEST_NS) & (cuts_ns <= end_ns - _SHORTEST_NS)]
    if not len(cuts_ns):
        return
    count, before = len(own_ns), np.searchsorted(own_ns, cuts_ns)
    expected = count * ((cuts_ns - start_ns) / (end_ns - start_ns))
    gains = rel_entr(before, expected) + rel_entr(count - before, count - expected)
    if gains.max() > _CLEAR_SHIFT:
        yield (cut_ns := int(cuts_ns[gains.argmax()]))
        yield from _shifts(pooled_ns, start_ns, cut_ns)
        yield from _shifts(pooled_ns, cut_ns, end_ns)
