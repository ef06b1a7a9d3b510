import pytest

from nashmesh_agent.rules.view import View
from tests.long import swarm
from tests.support.harness import slow
from tests.support.seeded import failures


@pytest.mark.parametrize("first", [0, slow(50), slow(100)])
def test_invariants_hold_under_faults_and_the_run_converges_once_they_heal(first):
    assert failures(swarm.check, range(first, first + 50)) == []


def test_the_swarm_notices_a_wrong_row_of_weights_and_says_how_to_repeat_it(monkeypatch):
    monkeypatch.setattr(View, "mix", lambda _, z, heard: sum((h.z for h in heard), z) / 2.5)
    averaging = [s for s in range(30) if swarm.draw_scenario(s)["algorithm"]["name"] == "consensus"]
    found = failures(swarm.check, averaging[:4])
    assert any("that row was not used" in text for text in found)
    assert all("To repeat: python -m tests.long.swarm " in text for text in found)
