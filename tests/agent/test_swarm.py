import pytest

from nashmesh_agent.rules.view import View
from tests.long import swarm
from tests.support.harness import slow
from tests.support.seeded import failures


@pytest.mark.parametrize("seeds", [range(15), slow(range(15, 80)), slow(range(80, 150))])
def test_invariants_hold_under_faults_and_the_run_converges_once_they_heal(seeds):
    assert failures(swarm.check, seeds) == []


def test_the_swarm_notices_a_wrong_row_of_weights_and_says_how_to_repeat_it(monkeypatch):
    monkeypatch.setattr(View, "mix", lambda _, z, heard: sum((h.z for h in heard), z) / 2.5)
    averaging = [s for s in range(30) if swarm.draw_scenario(s)["algorithm"]["name"] == "consensus"]
    found = failures(swarm.check, averaging[:4])
    assert any("that row was not used" in text for text in found)
    assert all("To repeat: python -m tests.long.swarm " in text for text in found)
