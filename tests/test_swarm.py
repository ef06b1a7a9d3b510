import pytest

import swarm
from nashmesh_agent import weights


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_invariants_hold_under_faults_and_the_run_converges_once_they_heal(first):
    assert list(filter(None, map(swarm.failure, range(first, first + 50)))) == []


def test_the_swarm_notices_a_lost_message_read_as_zero_and_says_how_to_repeat_it(monkeypatch):
    monkeypatch.setattr(weights, "mix", lambda z, received, _: sum(received, z) / 2)
    assert "python tests/swarm.py 5" in swarm.failure(5)
