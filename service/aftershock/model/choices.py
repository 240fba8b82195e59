"""The enumerations that flags take. They are apart from pydantic, which `--help` need not load."""

from enum import StrEnum


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"

    @classmethod
    def of(cls, statistic: float, threshold: float) -> "Severity":
        return cls.CRITICAL if statistic >= 2 * threshold else cls.WARNING

    def and_above(self) -> list["Severity"]:
        levels = list(Severity)
        return levels[levels.index(self) :]


class Role(StrEnum):
    ALL = "all"
    API = "api"
    WORKER = "worker"
