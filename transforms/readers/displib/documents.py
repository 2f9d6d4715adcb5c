"""The JSON documents of DISPLIB. Times are whole seconds."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field
from railcliques.transforms.readers.documents import Part

MOST_SECONDS = 10**10
Seconds = Annotated[int, Field(ge=0, le=MOST_SECONDS, strict=True)]
Index = Annotated[int, Field(ge=0, strict=True)]
Price = Annotated[float, Field(ge=0)]


class _Strict(Part):
    model_config = ConfigDict(extra="forbid")  # a misspelt key would drop a rule


class Usage(_Strict):
    resource: str = Field(min_length=1)
    release_time: Seconds = 0


class Operation(_Strict):
    start_lb: Seconds = 0
    start_ub: Annotated[int, Field(ge=0, strict=True)] | None = None
    min_duration: Seconds = 0
    resources: tuple[Usage, ...] = ()
    successors: list[Index]


class Delay(_Strict):
    type: Literal["op_delay"]
    train: Index
    operation: Index
    threshold: Seconds = 0
    coeff: Price = 0
    increment: Price = 0


class Problem(_Strict):
    trains: list[Annotated[list[Operation], Field(min_length=1)]] = Field(min_length=1)
    objective: list[Delay]


class Event(_Strict):
    time: Seconds
    train: Index
    operation: Index


class Solution(_Strict):
    objective_value: float | None = None
    events: list[Event]
