import pytest

from tests.long import awkward_games
from tests.support.harness import slow
from tests.support.seeded import failures


@pytest.mark.parametrize("seeds", [range(25, 31), slow(range(31, 65))])
def test_no_awkward_game_is_falsely_converged_and_the_solvable_are_solved(seeds):
    assert failures(awkward_games.check, seeds) == []


@pytest.mark.parametrize(
    ("seed", "kind"),
    [
        (482, awkward_games.cancelling),
        (569, awkward_games.saddle),
        (928, awkward_games.capacity_under_an_own_step),
        (1830, awkward_games.kinked),
    ],
)
def test_the_rounding_of_terms_and_of_zeros_is_allowed_for(seed, kind):
    awkward_games.check(seed, kind)


def test_shares_of_billions_settle_although_their_residual_is_coarser_than_tol():
    awkward_games.check(530, awkward_games.smooth)
