"""The daily jump test, and the summary of each trading day."""

from collections.abc import Iterator

from aftershock.engine.detectors.base import Detector, Stateless
from aftershock.engine.evidence.liquidity import liquidity
from aftershock.engine.kernel.observations import DayClose, Flow, as_flow
from aftershock.engine.status import figures_of
from aftershock.model.alerts import Alert, Kind
from aftershock.model.days import DaySummary
from aftershock.model.times import NEVER, format_day, format_time
from aftershock.stats.levels import one_sided_critical_value


class DailyJumpDetector(Detector):
    """At the close, alerts if the day's events were too uneven for a steady diffusion.

    Zhao, Hong and Linton, "Jumps versus bursts", equation (26): Z grows with RV - DV^C, which
    takes in bursts as well as jumps. The test is oversized at ordinary levels, by the paper's own
    account, which is why `daily_alpha` is 0.1% by default.
    """

    kind = Kind.DAILY_JUMP
    state_type = Stateless

    def wake_step(self) -> int:
        return NEVER

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        day = self.context.rows.history.day
        summary = DaySummary(
            symbol=self.symbol,
            day=format_day(close.day),
            npdv=close.npdv,
            liquidity=liquidity(as_flow(day.lead_up), Flow(*close.flow)),
            news=self.context.news.on(close.day),
            **figures_of(day, self.settings.jump_alpha),
        )
        self.context.stream.records.days.append(summary)
        threshold = one_sided_critical_value(self.settings.daily_alpha)
        if summary.statistic and summary.statistic > threshold and not day.alerted:
            day.alerted = True
            evidence = summary.model_dump(exclude={"symbol", "statistic", "p_value"})
            yield self.alert(
                close.ts_ns,
                close.ts_ns,
                statistic=summary.statistic,
                threshold=threshold,
                p_value=summary.p_value,
                summary=_sentence(summary),
                evidence=evidence | {"largest_event_ts": format_time(day.largest_ns)},
            )


def _sentence(day: DaySummary) -> str:
    jumps, bursts = day.jv_local or 0, max(day.burst_share or 0, 0)
    return (
        f"{day.symbol} moved unevenly on {day.day}: jumps made {jumps:.0%} of its variance "
        f"and bursts {bursts:.0%}"
    )
