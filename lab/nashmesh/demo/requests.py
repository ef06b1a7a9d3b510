"""The JSON requests that the page of `nashmesh demo` can send, as pydantic models.

The field `do` says which model a request is. docs/demonstration.md has an example of each.
"""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from nashmesh.engines.watch import Handling
from nashmesh.errors import InputError
from nashmesh.scenario.keys.fields import Edge, Name, Probability, Table


class OnLink(Table):
    """Makes a link lose every message, both ways, or ends that."""

    do: Literal["cut", "heal"]
    link: Edge


class OnAgent(Table):
    """Kills, restarts, pauses or resumes an agent."""

    do: Handling
    agent: Name


class Split(Table):
    """Cuts every link between the group and the other agents."""

    do: Literal["split"]
    group: Annotated[list[Name], Field(min_length=1)]


class Lose(Table):
    """Makes every link lose messages at random."""

    do: Literal["lose"]
    probability: Probability


class OnEverything(Table):
    """`rejoin` undoes a split, `mend` undoes every fault, and `end` stops the run."""

    do: Literal["rejoin", "mend", "end"]


Request = OnLink | OnAgent | Split | Lose | OnEverything

_READER: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="do")])


def read_request(body: bytes) -> Request:
    try:
        return _READER.validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][-1] if first['loc'] else 'do'}: {first['msg']}.") from None
