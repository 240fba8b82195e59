"""What a process does, where it listens, and whom it lets in."""

from enum import StrEnum
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator


class Scope(StrEnum):
    INGEST = "ingest"
    READ = "read"
    REVIEW = "review"


class Token(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    secret: SecretStr
    scopes: frozenset[Scope] = Field(min_length=1)


class AccessSettings(BaseModel):
    """Where the service listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65_535)
    tokens: dict[str, Token] = {}
    allow_anonymous: bool = False
    allowed_hosts: list[str] = []
    allowed_origins: list[str] = []
    max_connections: int = Field(1_000, ge=1)

    @model_validator(mode="after")
    def _check_tokens(self) -> Self:
        names: dict[str, str] = {}
        for name, token in self.tokens.items():
            secret = token.secret.get_secret_value()
            if len(secret) < 16 or not all("!" <= char <= "~" for char in secret):
                raise ValueError(
                    f"tokens.{name}.secret needs 16 or more ASCII characters, without spaces"
                )
            if names.setdefault(secret, name) != name:
                raise ValueError(f"tokens.{name} has the same secret as tokens.{names[secret]}")
        return self
