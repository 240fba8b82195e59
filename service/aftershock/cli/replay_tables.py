"""Printing the alerts or the incidents of a replay."""

from collections import Counter

import msgspec

from aftershock.analysis.replay import Replay
from aftershock.cli.terminal import note, print_json, print_table, short_time
from aftershock.model.alerts import Severity, score_text

_HEADINGS = ("Time (UTC)", "Kind", "Severity", "Score", "What happened")


class _Shown(msgspec.Struct):
    """What a row needs of an alert. Its evidence is slow to read."""

    ts: str
    kind: str
    severity: Severity
    score: float | None
    summary: str


def print_alerts(run: Replay, min_severity: Severity, as_json: bool) -> None:
    rows, left_out = [], Counter[Severity]()
    for line in run.alerts_as_json():
        alert = msgspec.json.decode(line, type=_Shown)
        if alert.severity not in min_severity.and_above():
            left_out[alert.severity] += 1
        elif as_json:
            print(line)
        else:
            rows.append(_row(alert))
    if rows:
        print_table(_HEADINGS, sorted(rows, key=lambda row: row[0]))
    if left_out:
        counts = " and ".join(f"{left_out[each]:,} {each}" for each in Severity if left_out[each])
        noun = "alert" if left_out.total() == 1 else "alerts"
        note(f"left out {counts} {noun}; --min-severity info shows all")


def print_incidents(run: Replay, min_severity: Severity, as_json: bool) -> None:
    found = [each for each in run.incidents() if each.severity in min_severity.and_above()]
    if as_json:
        print_json(each.model_dump(mode="json") for each in found)
    elif found:
        rows = (
            (
                short_time(each.start_ts),
                each.severity,
                score_text(each.score),
                str(len(each.alert_ids)),
                each.summary,
            )
            for each in found
        )
        print_table(("Start (UTC)", "Severity", "Score", "Alerts", "What happened"), rows)
    note(f"incidents: {len(found):,}")


def _row(alert: _Shown) -> tuple[str, ...]:
    score = "-" if alert.score is None else score_text(alert.score)
    return short_time(alert.ts), alert.kind, alert.severity, score, alert.summary
