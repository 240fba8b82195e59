"""Rules: listing, previewing and changing them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Path, Query, Request, status
from pydantic import ConfigDict, Field, field_validator, model_validator

from aftershock.api.dependencies import NOT_FOUND, UNREADABLE, Problem, RunningService, Time, who
from aftershock.api.filters import TIME_FORMS
from aftershock.engine.kinds import KnownKind
from aftershock.model.alerts import Kind
from aftershock.model.reviews import HistoryEntry, Name, Remark
from aftershock.model.rules import Rule, RuleTerms
from aftershock.model.times import NEVER, parse_time
from aftershock.store import rules
from aftershock.store.rows import rules_in_force

_REFUSALS = UNREADABLE | NOT_FOUND
_REFUSALS[409] = {"model": Problem, "description": "It conflicts with the rules in force."}
RuleId = Annotated[int, Path(ge=0, le=NEVER)]
SeenTs = Annotated[
    Time | None, Query(description="The rule's `ts` as you read it. 409 if it has changed since.")
]

router = APIRouter(prefix="/v1/rules", tags=["rules"])


class NewRule(RuleTerms):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    symbol: Name | None = Field(
        None, description="Symbols or patterns, with commas between. Null for all."
    )
    kind: KnownKind | None = Field(None, description="Null for every kind.")
    min_score: float | None = Field(None, ge=0, description="The least score that warns.")
    min_size_bp: float | None = Field(None, ge=0, description="The least size that warns.")
    reason: Remark | None = None
    by: Name | None = Field(None, description="Who is acting. With tokens, the token's name.")

    @field_validator("symbol")
    @classmethod
    def _one_spelling_for_all(cls, symbol: str | None) -> str | None:
        return symbol if symbol and symbol.strip("*") else None

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.min_score is None and self.min_size_bp is None:
            raise ValueError("a rule needs a least score (min_score), size (min_size_bp) or both")
        if self.kind == Kind.DATA_QUALITY:
            raise ValueError("data_quality alerts have no score or size: mute them instead")
        return self


@router.get("")
def list_rules(service: RunningService) -> list[Rule]:
    """In order of precedence: the first that covers an alert decides it."""
    return service.store.transact(rules_in_force)


@router.post("/preview", responses=_REFUSALS)
def preview_rule(
    wanted: NewRule,
    service: RunningService,
    replaces: Annotated[int | None, Query(ge=0, le=NEVER, description="A rule's id.")] = None,
    since: Annotated[Time | None, Query(description=TIME_FORMS)] = None,
) -> rules.Preview:
    """What it would have changed, by default in the week up to the newest alert. Saves nothing."""
    since_ns, usual = parse_time(since) if since else None, service.settings.warning_score
    with _refusals():
        return service.store.transact(rules.preview_rule, wanted, replaces, since_ns, usual)


@router.post("", status_code=status.HTTP_201_CREATED, responses=_REFUSALS)
def add_rule(wanted: NewRule, request: Request, service: RunningService) -> Rule:
    """It holds for every alert that any process stores from now on."""
    by = who(request, wanted.by)
    with _refusals():
        return service.store.transact(rules.save_rule, wanted, None, by, wanted.reason)


@router.put("/{rule_id}", responses=_REFUSALS)
def replace_rule(
    rule_id: RuleId,
    wanted: NewRule,
    request: Request,
    service: RunningService,
    seen_ts: SeenTs = None,
) -> Rule:
    """Without a `reason`, it keeps the one that it has."""
    by = who(request, wanted.by)
    with _refusals():
        return service.store.transact(rules.save_rule, wanted, rule_id, by, wanted.reason, seen_ts)


@router.delete("/{rule_id}", responses=_REFUSALS)
def delete_rule(
    rule_id: RuleId,
    request: Request,
    service: RunningService,
    by: Name | None = None,
    reason: Remark | None = None,
    seen_ts: SeenTs = None,
) -> HistoryEntry:
    with _refusals():
        return service.store.transact(rules.delete_rule, rule_id, who(request, by), reason, seen_ts)


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except rules.NoSuchRuleError as error:
        raise HTTPException(status.HTTP_404_NOT_FOUND, str(error)) from None
    except rules.RuleConflictError as error:
        raise HTTPException(status.HTTP_409_CONFLICT, str(error)) from None
