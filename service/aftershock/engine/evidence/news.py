"""The recent news of a symbol or of the whole market, and each day's sentiment."""

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from aftershock.engine.kernel.calendars import trading_days
from aftershock.model.days import DayNews
from aftershock.model.events import News, Story
from aftershock.model.times import DAY, SECOND, format_time

_BEFORE_NS, _AFTER_NS = 600 * SECOND, 300 * SECOND
AWAITED_NS = 2 * _AFTER_NS  # a wire may run some minutes behind the market
_STORIES_KEPT = 20
_STRONG_KEPT, _STRONG_KEPT_NS = 5, 4 * DAY
_DAYS_KEPT = 8
_SOURCE_LAPSES_NS = 7 * DAY


class NewsLog(msgspec.Struct):
    """Recent stories, and a tally for each day."""

    recent: list[News] = []
    days: dict[int, dict[str, Any]] = {}  # DayNews, by trading date

    def add(self, news: News, calendar: str, min_relevance: float) -> None:
        self.recent = _worth_keeping([*self.recent, news])
        (day,) = trading_days(calendar, np.array([news.ts_ns])).tolist()
        if day >= 0 and news.story.relevance >= min_relevance:
            self.days[day] = tally([news.story], DayNews(**self.days.get(day, {}))).model_dump()
            if len(self.days) > _DAYS_KEPT:
                del self.days[next(iter(self.days))]


def _worth_keeping(stories: list[News]) -> list[News]:
    """The latest, and the strongest of a long weekend before them, for which a gap may ask."""
    stories = sorted(stories)
    earlier, latest = stories[:-_STORIES_KEPT], stories[-_STORIES_KEPT:]
    earlier = [news for news in earlier if latest[0].ts_ns - news.ts_ns <= _STRONG_KEPT_NS]
    earlier.sort(key=lambda news: (news.story.relevance * abs(news.story.score), news.ts_ns))
    return earlier[-_STRONG_KEPT:] + latest


class MarketNews(msgspec.Struct):
    """The news of the whole market.

    A day's tally depends on a symbol's settings, so there is a log for each kind of them.
    """

    logs: dict[str, NewsLog] = {}

    def log_for(self, calendar: str, min_relevance: float) -> NewsLog:
        return self.logs.setdefault(f"{calendar} {min_relevance}", NewsLog())


class SymbolNews:
    """The news that bears on one symbol: its own, and the whole market's."""

    def __init__(self, *logs: NewsLog) -> None:
        self._logs = logs

    def on(self, day: int) -> DayNews:
        tallies = [log.days[day] for log in self._logs if day in log.days]
        totals = {name: round(sum(t[name] for t in tallies), 9) for name in DayNews.model_fields}
        return DayNews(**totals)

    def near(self, ts_ns: int, lasted_ns: int = 0) -> list[dict[str, Any]]:
        stories = sorted({news for log in self._logs for news in log.recent})
        return [describe(news) for news in stories if is_near(news, ts_ns, lasted_ns)]

    def has_source(self, ts_ns: int) -> bool:
        """Without one, having heard no news does not mean that there was none."""
        stories = (news for log in self._logs for news in log.recent)
        return any(abs(ts_ns - news.ts_ns) <= _SOURCE_LAPSES_NS for news in stories)


def is_near(news: News, ts_ns: int, lasted_ns: int = 0) -> bool:
    """To an event that had lasted so long by `ts_ns`."""
    return -_BEFORE_NS - lasted_ns <= news.ts_ns - ts_ns <= _AFTER_NS


def describe(news: News) -> dict[str, Any]:
    return {"ts": format_time(news.ts_ns), "nss": round(news.story.score, 6)} | news.story._asdict()


def tally(stories: Iterable[Story], so_far: DayNews) -> DayNews:
    scores = [story.score for story in stories]
    positive = round(so_far.positive + sum(score for score in scores if score > 0), 9)
    negative = round(so_far.negative - sum(score for score in scores if score < 0), 9)
    count = so_far.count + len(scores)
    return DayNews(
        count=count, ads=round(positive + negative, 9), positive=positive, negative=negative
    )
