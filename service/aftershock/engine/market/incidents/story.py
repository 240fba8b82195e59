"""An incident as people are told of it: its score, its sentence and its timeline."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from aftershock.engine.evidence.scores import ScoreSettings, rounded
from aftershock.engine.evidence.words import direction, duration_text, size_text, verb
from aftershock.engine.market.incidents.members import Member
from aftershock.model.alerts import SHARP_KINDS, Kind, Severity
from aftershock.model.extent import is_critical_event
from aftershock.model.incidents import Incident, Moment
from aftershock.model.times import SECOND, format_time

_MOMENTS_FIRST, _MOMENTS_HIGHEST = 10, 20
_ONE_MOVE_NS = 60 * SECOND
_ONE_WAY = 0.9  # of the symbols
_FAR_LARGER = 1.5
_FAR_OUT = 3  # times the other symbols
_MOST_NAMED = 3
_PARTS = {
    Kind.GAP: ("a gap", "gaps"),
    Kind.JUMP: ("a jump", "jumps"),
    Kind.BURST: ("a burst", "bursts"),
    Kind.VOLUME_SURGE: ("a volume surge", "volume surges"),
    Kind.OFF_MARKET_TRADE: ("an off-market trade", "off-market trades"),
    Kind.SELF_EXCITATION: ("aftershocks", "runs of aftershocks"),
    Kind.JUMP_BREAK: ("a break in the rate of jumps", "breaks in the rate of jumps"),
    Kind.DAILY_JUMP: ("an uneven day", "uneven days"),
}
_order, _rank = attrgetter("order"), attrgetter("rank")


class _Move(NamedTuple):
    """One symbol's part in a wave."""

    ts_ns: int
    symbol: str
    change_bp: float
    is_sharp: bool


def tell(
    incident_id: str, members: Sequence[Member], width: int, settings: ScoreSettings
) -> Incident | None:
    """None while it deserves no warning. `width` is the number of symbols in the market."""
    members, lead = sorted(members, key=_order), max(members, key=_rank)
    moves, score, severity = _moves(members), lead.score, lead.severity
    if moves:
        width = max(width, len(moves))
        breadth = _breadth(members, lead, width)
        score = rounded(lead.score + breadth)
        # An alert that a rule has kept at `info` counts for no more than any other that is.
        counted = score if lead.warned_ns else min(lead.score, settings.warning_score) + breadth
        severity = max(severity, settings.severity(rounded(counted)), key=list(Severity).index)
    if severity == Severity.INFO:
        return None
    warnings = [member for member in members if member.warned_ns]
    if moves:
        summary, change_bp = _of_market(moves, width, _far_out(members, lead, moves))
    else:
        summary, change_bp = _of_symbol(members, lead)
    active_ns = max(member.active_ns for member in members if member.warned_ns or member.in_wave)
    return Incident(
        id=incident_id,
        start_ts=format_time(moves[0].ts_ns if moves else members[0].ts_ns),
        end_ts=None,
        warned_ts=format_time(min((m.warned_ns for m in warnings), default=lead.detected_ns)),
        symbols=[
            *dict.fromkeys([each.symbol for each in moves] + [each.symbol for each in members])
        ],
        alert_ids=[member.alert_id for member in members],
        kinds=Counter(Kind(member.kind) for member in members),
        score=score,
        severity=severity,
        summary="; ".join(filter(None, [summary, _parts(members, lead, moves), _leads(members)])),
        market_wide=bool(moves),
        lead_alert_id=lead.alert_id,
        direction=direction(change_bp) if change_bp else None,
        size_bp=round(abs(change_bp), 2) if change_bp else None,
        timeline=[*map(_moment, _on_timeline(members, warnings))],
        muted=all(member.muted for member in warnings or members),
        active_ts=format_time(active_ns),
    )


def _on_timeline(members: Sequence[Member], warnings: Sequence[Member]) -> list[Member]:
    """Whether an incident has got worse, and where it began, are read from these."""
    shown = [*members[:_MOMENTS_FIRST], *sorted(members, key=_rank)[-_MOMENTS_HIGHEST:]]
    shown += warnings[:1]
    shown += sorted(warnings, key=lambda member: member.size_bp or 0)[-1:]
    shown += [member for member in warnings if is_critical_event(member.kind, member.severity)][-1:]
    return sorted({member.alert_id: member for member in shown}.values(), key=_order)


def _breadth(members: Sequence[Member], lead: Member, width: int) -> float:
    """What the other symbols add to the score.

    If symbols were independent, the sum of all their moves would be sqrt(width) times one's.
    """
    highest = defaultdict[str, float](float)
    for member in members:
        if member.symbol != lead.symbol:
            highest[member.symbol] = max(highest[member.symbol], member.score)
    return math.fsum(highest.values()) / math.sqrt(width)


def _moves(members: Sequence[Member]) -> list[_Move]:
    """Each symbol's first move in the wave, at its largest. A burst counts if there is no other."""
    by_symbol = defaultdict[str, list[Member]](list)
    for member in members:
        if member.in_wave:
            by_symbol[member.symbol].append(member)
    moves = []
    for symbol, own in by_symbol.items():
        first = next((member for member in own if member.kind in SHARP_KINDS), own[0])
        is_sharp, sign = first.kind in SHARP_KINDS, math.copysign(1, first.change_bp or 0)
        size_bp = max(
            sign * (member.change_bp or 0)
            for member in own
            if abs(member.ts_ns - first.ts_ns) <= _ONE_MOVE_NS
            and (member.kind in SHARP_KINDS) == is_sharp
        )
        moves.append(_Move(first.ts_ns, symbol, sign * size_bp, is_sharp))
    return sorted(moves)


def _far_out(members: Sequence[Member], lead: Member, moves: Sequence[_Move]) -> list[Member]:
    """The warnings of the few symbols that a median would hide, by size or by score."""
    largest: dict[str, Member] = {}
    for member in sorted(members, key=lambda member: member.size_bp or 0, reverse=True):
        if member.warned_ns and member.size_bp and len(largest) < _MOST_NAMED:
            largest.setdefault(member.symbol, member)

    def usual_bp(symbol: str) -> float:
        return median(
            [abs(move.change_bp) for move in moves if move.symbol != symbol] or [math.inf]
        )

    found = {s: m for s, m in largest.items() if (m.size_bp or 0) >= _FAR_OUT * usual_bp(s)}
    next_score = max((each.score for each in members if each.symbol != lead.symbol), default=0)
    if lead.warned_ns and lead.score >= _FAR_OUT * next_score:
        found.setdefault(lead.symbol, lead)
    return [*found.values()]


def _of_market(
    moves: Sequence[_Move], width: int, far_out: Sequence[Member]
) -> tuple[str, float | None]:
    rises = sum(move.change_bp > 0 for move in moves)
    sign = (rises >= _ONE_WAY * len(moves)) - (len(moves) - rises >= _ONE_WAY * len(moves))
    others = sum(sign * move.change_bp < 0 for move in moves)
    moves = [move for move in moves if sign * move.change_bp >= 0]
    count, size_bp = len(moves), median(abs(move.change_bp) for move in moves)
    text = f"{count:,} of {width:,} symbols"
    if count <= _MOST_NAMED:
        text += f" ({', '.join(move.symbol for move in moves)})"
    text += f" {verb(sign)}" if sign else " moved"
    text += (
        f" within {duration_text(max(math.ceil((moves[-1].ts_ns - moves[0].ts_ns) / SECOND), 1))}"
    )
    text += "" if sign else f", {rises:,} up and {count - rises:,} down"
    text += f", median {size_text(size_bp / 1e4)}"
    text += f", and {others:,} {verb(-sign)}" if others else ""
    text += "".join(f"; {member.text}" for member in far_out)
    # A burst's start is only an estimate, and a tie has no winner.
    if moves[0].is_sharp and count > 1 and moves[0].ts_ns < moves[1].ts_ns:
        text += f"; {moves[0].symbol} moved first"
    return text, sign * size_bp or None


def _of_symbol(members: Sequence[Member], lead: Member) -> tuple[str, float | None]:
    """It leads with the highest score, unless another warning is of a far larger move."""
    sharp = [m for m in members if m.warned_ns and m.change_bp and m.kind in SHARP_KINDS]
    largest = max(sharp, key=lambda member: (abs(member.change_bp or 0), member.rank), default=lead)
    if abs(largest.change_bp or 0) <= _FAR_LARGER * abs(lead.change_bp or 0):
        return lead.text, lead.change_bp
    return f"{largest.text}; it also{lead.text.removeprefix(lead.symbol)}", largest.change_bp


def _parts(members: Sequence[Member], lead: Member, moves: Sequence[_Move]) -> str:
    """What the other detectors make of it."""
    counts = Counter(member.kind for member in members if moves or member.kind != lead.kind)
    parts = [
        one if counts[kind] == 1 else f"{counts[kind]:,} {many}"
        for kind, (one, many) in _PARTS.items()
        if counts[kind]
    ]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
    return listed and f"with {listed}"


def _leads(members: Sequence[Member]) -> str:
    """Who the contagion graph has found to lead, among the incident's own symbols."""
    symbols = {member.symbol for member in members}
    edges = [f"{each.leader} leads {each.symbol}" for each in members if each.leader in symbols]
    return ", ".join(edges[:_MOST_NAMED])


def _moment(member: Member) -> Moment:
    return Moment(
        ts=format_time(member.ts_ns),
        alert_id=member.alert_id,
        symbol=member.symbol,
        kind=Kind(member.kind),
        severity=member.severity,
        score=member.score,
        text=member.text,
        size_bp=member.size_bp,
    )
