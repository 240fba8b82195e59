"""The answer to a message of events."""

from pydantic import BaseModel, Field


class Rejected(BaseModel):
    index: int
    reason: str = Field(description="A code, a colon and the cause.")


class Receipt(BaseModel):
    accepted: int
    rejected: list[Rejected]
