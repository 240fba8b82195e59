"""The settings of a receiver, and the messages that it may be sent."""

import base64
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, Literal, NamedTuple, TypeVar
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from aftershock.model.alerts import Alert, Kind, Severity
from aftershock.model.incidents import Incident
from aftershock.model.reviews import HistoryEntry, Name

_Item = TypeVar("_Item", Alert, Incident)


class OutputType(StrEnum):
    WEBHOOK = "webhook"
    SLACK = "slack"
    ALERTMANAGER = "alertmanager"


class Output(BaseModel):
    """A receiver of alerts or incidents, and which of them it gets."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    type: OutputType = OutputType.WEBHOOK
    url: SecretStr
    secret: SecretStr = SecretStr("")
    headers: dict[str, SecretStr] = {}
    incidents: bool = False
    reviews: bool | Literal["only"] = False
    assignees: list[Name] = []
    kinds: list[Kind] = []
    symbols: list[str] = []
    min_severity: Severity | None = None
    revisions: bool | None = None
    resend_s: float = Field(30.0, ge=0.1, le=3_600)

    @property
    def wants_revisions(self) -> bool:
        return self.type != OutputType.SLACK if self.revisions is None else self.revisions

    def signing_keys(self) -> list[bytes]:
        """There are two while a secret is being replaced."""
        secrets = (each.removeprefix("whsec_") for each in self.secret.get_secret_value().split())
        return [base64.b64decode(each + "=" * (-len(each) % 4), validate=True) for each in secrets]

    def fault(self) -> str | None:
        if not is_url(self.url.get_secret_value(), "http", "https"):
            return "url must be like https://host/path"
        if self.assignees and not self.reviews:
            return "assignees needs reviews = true"
        if self.reviews == "only" and (
            self.incidents or self.kinds or self.symbols or self.min_severity
        ):
            return 'reviews = "only" takes no incidents, kinds, symbols or min_severity'
        texts = [*self.headers, *(value.get_secret_value() for value in self.headers.values())]
        if not all(text.isascii() and text.isprintable() for text in texts):
            return "headers must be printable ASCII"
        with suppress(ValueError):
            if all(len(key) >= 24 for key in self.signing_keys()):
                return None
        return "secret must be whsec_ and then 24 or more bytes in base64"


class Worsening(NamedTuple):
    revision: int
    reason: str


@dataclass(frozen=True)
class Update(Generic[_Item]):
    """A revision to send, and the last one that this receiver had, if any."""

    item: _Item
    before: _Item | None
    # The last time that each had got worse. Alertmanager takes that for part of its name.
    worsening: Worsening | None = None
    worsening_before: Worsening | None = None

    @property
    def worsened(self) -> str | None:
        """How it is worse than when it was reviewed or last announced, if it is."""
        is_news = self.before and self.worsening != self.worsening_before
        return self.worsening.reason if is_news and self.worsening else None

    @property
    def is_new_or_lifted(self) -> bool:
        return not self.before or self.before.severity != self.item.severity or bool(self.worsened)


@dataclass(frozen=True)
class ReviewNotice:
    """One assignment or escalation, of any number of alerts or of incidents."""

    entry: HistoryEntry  # the first of those that it made
    last_seq: int
    count: int
    highest: list[Alert] | list[Incident]  # a few, by score; none that retention has pruned

    @property
    def noun(self) -> str:
        return "incident" if self.entry.incident_id else "alert"


Message = Update[Alert] | Update[Incident] | ReviewNotice


def is_url(text: str, *schemes: str) -> bool:
    try:
        url = urlsplit(text)
        return url.scheme in schemes and bool(url.hostname) and url.port != 0 and text.isprintable()
    except ValueError:
        return False
