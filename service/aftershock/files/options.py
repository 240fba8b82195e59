"""What the user says about files, where the files cannot say it themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from aftershock.model.errors import InputError


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class RepeatedHour(StrEnum):
    FIRST = "first"
    SECOND = "second"
    IN_ORDER = "in-order"


@dataclass(frozen=True)
class FileOptions:
    symbol: str | None = None  # for files that name none
    zone: ZoneInfo | None = None  # for times that carry none
    columns: Mapping[str, str] = field(default_factory=dict)  # a field's column; "" for none
    date_order: DateOrder | None = None
    decimal: Decimal | None = None
    repeated_hour: RepeatedHour | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "ascii")
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}: use one like cp1252") from None


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r}: use a name like America/New_York") from None
