"""A player's non-smooth terms, from its keys in a scenario."""

from collections.abc import Iterator

from nashmesh.errors import BadKeyError
from nashmesh.games.actions import sized
from nashmesh.scenario.keys.games import AbsolutePenalty, HingePenalty, PlayerKeys, PythonPlayer
from nashmesh_core.protocol.shares import Hinges


def hinges(player: PlayerKeys, size: int, key: str) -> list[Hinges] | None:
    """Return the penalties as terms below·max(at − x, 0) + above·max(x − at, 0), or None.

    A user's proximal map is only checked here. It travels with the player's other functions.
    """
    terms: list[Hinges] = []
    for number, penalty in enumerate(player.penalties or []):
        if isinstance(penalty, AbsolutePenalty | HingePenalty):
            terms += _hinges(player.name, penalty, size, f"{key}[{number}]")
        elif not isinstance(player, PythonPlayer):
            raise BadKeyError(key, 'a proximal map is code. Make the game\'s kind "python".')
        elif len(player.penalties or []) > 1:
            raise BadKeyError(
                key,
                f"player {player.name!r} has a proximal map beside other penalties, and maps "
                "cannot be added. Write one map for their sum.",
            )
    return terms or None


def _hinges(
    name: str, penalty: AbsolutePenalty | HingePenalty, size: int, key: str
) -> Iterator[Hinges]:
    weight, nothing = sized(name, penalty.weight, size, f"{key}.weight"), [0.0] * size
    if isinstance(penalty, AbsolutePenalty):
        yield Hinges(sized(name, penalty.center, size, f"{key}.center"), weight, weight)
        return
    if penalty.above is None and penalty.below is None:
        raise BadKeyError(key, "a hinge starts to charge somewhere. Give above, below or both.")
    if penalty.above is not None:
        yield Hinges(sized(name, penalty.above, size, f"{key}.above"), nothing, weight)
    if penalty.below is not None:
        yield Hinges(sized(name, penalty.below, size, f"{key}.below"), weight, nothing)
