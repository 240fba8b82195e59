"""A symbol's recent news, and each day's sentiment."""

from collections.abc import Iterable
from typing import Any

import msgspec

from aftershock.model.days import DayNews
from aftershock.model.events import News, Story
from aftershock.model.times import SECOND, format_time

_BEFORE_NS, _AFTER_NS = 600 * SECOND, 300 * SECOND
AWAITED_NS = 2 * _AFTER_NS  # a wire may run some minutes behind the market
_STORIES_KEPT = 20
_DAYS_KEPT = 8


class NewsLog(msgspec.Struct):
    recent: list[News] = []
    days: dict[int, dict[str, Any]] = {}  # DayNews, by trading date

    def add(self, news: News) -> None:
        self.recent = [*self.recent, news][-_STORIES_KEPT:]

    def count(self, story: Story, day: int) -> None:
        self.days[day] = tally([story], self.on(day)).model_dump()
        if len(self.days) > _DAYS_KEPT:
            del self.days[next(iter(self.days))]

    def on(self, day: int) -> DayNews:
        return DayNews(**self.days.get(day, {}))

    def near(self, ts_ns: int) -> list[dict[str, Any]]:
        return [describe(news) for news in sorted(self.recent) if is_near(news, ts_ns)]


def is_near(news: News, ts_ns: int) -> bool:
    return -_BEFORE_NS <= news.ts_ns - ts_ns <= _AFTER_NS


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
