"""News scores, on our scale or on RavenPack's."""

from dataclasses import replace
from typing import Any

from aftershock.model.events import Batch, Reason, Rejection, Story

MAX_HEADLINE_LENGTH = 2_000
# The field that each name fills, its own range, and the range of that field.
SCORES = {
    "ess": ("sentiment", (0, 100), (-1, 1)),
    "ens": ("novelty", (0, 100), (0, 1)),
    "rel": ("relevance", (0, 100), (0, 1)),
    "sentiment": ("sentiment", (-1, 1), (-1, 1)),
    "novelty": ("novelty", (0, 1), (0, 1)),
    "relevance": ("relevance", (0, 1), (0, 1)),
}


def with_stories(
    batch: Batch, news: dict[int, dict[str, Any]], unreadable: dict[int, Rejection]
) -> Batch:
    """Attach each news row's story, from the fields that it gave, or mark the row unreadable."""
    stories: list[Story] = []
    for row, fields in news.items():
        try:
            stories.append(_story(fields))
            batch.columns.story[row] = len(stories) - 1
        except ValueError as error:
            unreadable.setdefault(row, Rejection(row, Reason.BAD_NEWS, str(error)))
    return replace(batch, stories=stories) if stories else batch


def _story(fields: dict[str, Any]) -> Story:
    headline = fields.get("headline", "")
    if len(headline) > MAX_HEADLINE_LENGTH:
        raise ValueError(f"the headline is longer than {MAX_HEADLINE_LENGTH} characters")
    scores = {}
    for name in (name for name in SCORES if name in fields):
        field, (low, high), (our_low, our_high) = SCORES[name]
        if not low <= fields[name] <= high:
            raise ValueError(f"{name} {fields[name]} is not between {low} and {high}")
        scores[field] = round(
            our_low + (fields[name] - low) / (high - low) * (our_high - our_low), 9
        )
    valid = headline.encode(errors="replace").decode()
    # Rows may share one headline, and a copy for each would multiply its memory.
    return Story(**scores, headline=headline if valid == headline else valid)
