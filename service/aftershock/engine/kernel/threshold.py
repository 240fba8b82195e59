"""The sampling threshold δ: the usual spread plus a tick, and never below the usual move.

Zhao, Hong and Linton, "Jumps versus bursts", equation (32), with trailing estimates in place of
the day's average. They learn from one price a second, so a flurry of quotes has one vote.
"""

import math

import numpy as np

from aftershock.engine.kernel.records import Record, cold, compiled, shared
from aftershock.engine.kernel.tick_size import TickSize, learn_tick_size
from aftershock.model.times import SECOND

MIN_SAMPLES = 20
_SLOW_MEMORY = 300
_FAST_MEMORY = 30
_PACE_MEMORY = 100
# δ is at least this many usual moves. Trade prices bounce, so theirs are larger to begin with.
_FLOOR_IN_QUOTE_MOVES = 3.0
FLOOR_IN_TRADE_MOVES = 2.2
# Where the price mostly stands still and then skips many spreads, the mean move is no guide.
_FLOOR_IN_SKIPS = 1.25
_MEAN_SIZE_OF_NORMAL = math.sqrt(2 / math.pi)
_MIN_GAP_NS = 60 * SECOND
_GAP_IN_PAUSES, _LEAP_IN_PAUSES = 20, 2.5


class Threshold(Record):
    value: float  # δ in price units; 0 until there are enough samples
    spread: float  # the usual spread; 0 without quotes
    recent_spread: float
    spread_samples: int
    move: float  # the usual absolute change from one sample to the next
    pause_ns: float  # the usual time from one sample to the next
    samples: int
    last_price: float  # 0 after a gap
    last_second: int
    # Means over the samples that did move: of the move, and of the square of its part that was
    # beyond the usual spread. Their ratio is the usual skip.
    moves: int
    stride: float
    skip_square: float
    # Like `pause_ns`, but it learns from gaps too, so a thin symbol's become ordinary.
    silence_ns: float
    silences: int
    tick_size: TickSize


@cold
def learn(threshold: Threshold, ts_ns: int, bid: float, ask: float, tick_size: float) -> None:
    """Take the last price of a second. `tick_size` is the configured one, or 0."""
    price, second = (bid + ask) / 2, ts_ns // SECOND
    learn_tick_size(threshold.tick_size, bid)
    learn_tick_size(threshold.tick_size, ask)
    threshold.tick_size.value = tick_size or threshold.tick_size.value
    if ask > bid:
        _learn_spread(threshold, ask - bid)
    if threshold.last_price > 0:
        move = abs(price - threshold.last_price)
        _learn_move(threshold, move, second - threshold.last_second)
        _learn_skip(threshold, move)
        learn_silence(threshold, (second - threshold.last_second) * SECOND)
    threshold.last_price, threshold.last_second = price, second
    if threshold.samples >= MIN_SAMPLES:
        threshold.value = _delta(threshold)


@compiled
def longest_pause_ns(threshold: Threshold, gap_ns: int) -> int:
    """A longer silence is a gap: `gap_ns`, or less for a symbol that is usually busy."""
    if threshold.samples < MIN_SAMPLES:
        return gap_ns
    return min(max(int(_GAP_IN_PAUSES * threshold.pause_ns), _MIN_GAP_NS), gap_ns)


@compiled
def longest_silence_ns(threshold: Threshold) -> int:
    """That is ordinary for this symbol. For a thin one it is far longer than `gap_s`."""
    return max(int(_GAP_IN_PAUSES * threshold.silence_ns), _MIN_GAP_NS)


@compiled
def learn_silence(threshold: Threshold, silence_ns: int) -> None:
    threshold.silences += 1
    surprise = min(silence_ns, longest_silence_ns(threshold)) - threshold.silence_ns
    threshold.silence_ns += surprise / min(threshold.silences, _PACE_MEMORY)


@shared
def volatility(threshold: Threshold) -> float:
    """Over one second, in price units."""
    pause_s = max(threshold.pause_ns / SECOND, 1.0)
    return threshold.move / _MEAN_SIZE_OF_NORMAL / math.sqrt(pause_s)


@cold
def rescale(threshold: Threshold, ratio: float) -> None:
    """For prices that are from now on `ratio` times what they were."""
    threshold.spread *= ratio
    threshold.recent_spread *= ratio
    threshold.move *= ratio
    threshold.stride *= ratio
    threshold.skip_square *= ratio**2
    threshold.value, threshold.last_price = _delta(threshold) if threshold.value else 0.0, 0.0


@compiled
def longest_step_ns(threshold: Threshold) -> int:
    """A longer step of the clock is a leap, which may be a pause or a wrong time."""
    if threshold.samples < MIN_SAMPLES:
        return _MIN_GAP_NS
    return min(int(_LEAP_IN_PAUSES * threshold.pause_ns), _MIN_GAP_NS)


@compiled
def _learn_spread(threshold: Threshold, spread: float) -> None:
    """A geometric mean: slow to rise, since the spread blows out just as prices jump, but quick
    to forget the wide quotes before the open."""
    threshold.spread_samples += 1
    count = threshold.spread_samples
    threshold.recent_spread = _toward(threshold.recent_spread, spread, min(count, _FAST_MEMORY))
    slow = _toward(threshold.spread, spread, min(count, _SLOW_MEMORY))
    threshold.spread = min(slow, 1.5 * threshold.recent_spread)


@compiled
def _toward(mean: float, value: float, memory: int) -> float:
    if mean == 0:
        return value
    return mean * math.exp(min(math.log(value / mean), 1.0) / memory)


@compiled
def _learn_move(threshold: Threshold, move: float, pause_s: int) -> None:
    threshold.samples += 1
    if threshold.value > 0:
        move = min(move, 3 * threshold.value)
    threshold.move += (move - threshold.move) / min(threshold.samples, _SLOW_MEMORY)
    surprise = pause_s * SECOND - threshold.pause_ns
    threshold.pause_ns += surprise / min(threshold.samples, _PACE_MEMORY)


@compiled
def _learn_skip(threshold: Threshold, move: float) -> None:
    if not move:
        return
    threshold.moves += 1
    skip = max(move - max(threshold.spread, threshold.tick_size.value), 0.0)
    memory = min(threshold.moves, _SLOW_MEMORY)
    if threshold.value > 0:
        skip, move = min(skip, 3 * threshold.value), min(move, 3 * threshold.value)
    threshold.stride += (move - threshold.stride) / memory
    threshold.skip_square += (skip**2 - threshold.skip_square) / memory


@compiled
def _delta(threshold: Threshold) -> float:
    tick = threshold.tick_size.value
    floor = threshold.move * (_FLOOR_IN_QUOTE_MOVES if threshold.spread else FLOOR_IN_TRADE_MOVES)
    if threshold.moves >= MIN_SAMPLES:
        floor = max(floor, _FLOOR_IN_SKIPS * threshold.skip_square / threshold.stride)
    if tick == 0:
        return max(threshold.spread, floor)
    spread_ticks = max(np.rint(threshold.spread / tick), 1.0)
    return float(tick * max(spread_ticks + 1, np.rint(floor / tick)))
