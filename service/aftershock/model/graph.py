"""Which symbol's moves are followed by which other's."""

from pydantic import BaseModel, Field

from aftershock.model.alerts import Timestamp


class Edge(BaseModel):
    """Granger causality between two streams of threshold events. It is no evidence of intent."""

    source: str
    target: str
    weight: float = Field(description="The target's extra events for each one of the source.")
    statistic: float = Field(description="The likelihood ratio.")
    p_value: float = Field(description="Of one fit, not corrected for the number of edges.")
    lag_s: float = Field(description="The mean delay of the kernel that fitted best.")


class LiveEdge(Edge):
    group: str
    since_ts: Timestamp = Field(description="When it appeared.")


class Group(BaseModel):
    name: str
    ts: Timestamp = Field(description="The end of the window of its last fit.")
    symbols: list[str]


class Graph(BaseModel):
    nodes: list[str] = []
    edges: list[LiveEdge] = []
    groups: list[Group] = []
