"""Bad input is refused with the file, the key and the fix; untidy input reads like clean input."""

import codecs
import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.loading import Source, bundled, bundled_text

DUOPOLY = bundled_text("duopoly")
SHARED = '\n[[game.shared]]\nname = "cap"\nbound = 1\n'
FAULT = "\n[[faults]]\n"


def load(tmp_path, content, *assignments):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_plan(Source.from_arguments(str(path), list(assignments)))


def edited(old, new):
    assert old in DUOPOLY
    return DUOPOLY.replace(old, new, 1)


REFUSED = [
    (edited("[[2.0, 1.0]]", "[[2.0]]"), "game.players[0].rows[0]", "needs 2"),
    (edited("[[2.0, 1.0]]", "[2.0, 1.0]"), "game.players[0].rows[0]", "a list"),
    (edited("[[2.0, 1.0]]", "[[2.0, nan]]"), "game.players[0].rows[0][1]", "finite"),
    (edited("[-16.0]", "[inf]"), "game.players[0].offset[0]", "finite"),
    (edited("[-16.0]", "[1, 2]"), "game.players[0].offset", "needs 1"),
    (edited("[-10.0]", "[11]"), "game.players[0].lower[0]", "at most upper"),
    (edited("[10.0]", "[nan]"), "game.players[0].upper[0]", "nan"),
    (edited('name = "b"', 'name = "a"'), "game.players[1].name", "taken"),
    (edited('name = "b"', 'name = "b\\u001b"'), "game.players[1].name", "printable"),
    (edited("offset =", "ofset ="), "game.players[0].ofset", "Did you mean 'offset'?"),
    (edited('["b", "a"]', '["b", "aa"]'), "network.graphs[1]", "Did you mean 'a'?"),
    (edited('[["b", "a"]],', ""), "network.graphs", "'a' cannot hear 'b'"),
    ('[network]\nkind = "schedule"', "network.graphs", "is missing"),
    ('[network]\nkind = "rign"', "network.kind", "Did you mean 'ring'?"),
    ('[network]\nvarying = "yes"', "network.varying", "true or false"),
    ('[game]\nkind = "cournout"', "game.kind", "Did you mean 'cournot'?"),
    ("[game]\nfirms = 5000", "game", "over the limit of 1,000 agents"),
    ("[game]\nfirms = 50000", "game.firms", "at most 20,000"),
    ("[game]\ncapacity = [3, 1]", "game.capacity", "[low, high]"),
    ("[game]\nmarkets = 1\nparticipation = [[1]]", "game.participation", "firm 2 is in no market"),
    ("[algorithm]\nstep = -1", "algorithm.step", "positive"),
    ('[algorithm]\nstep = "fast"', "algorithm.step", "'auto' or a number or a list"),
    ("[algorithm]\nstep = { firm-1 = 0.1 }", "algorithm.step.firm-1", "no player"),
    ("[algorithm]\nstep = { firm-01 = 0 }", "algorithm.step.firm-01", "positive"),
    ('[algorithm]\nname = "realy"', "algorithm.name", "Did you mean 'relay'?"),
    ("[algorithm]\nmomentum = 0.5", "algorithm.momentum", "heavy-ball"),
    (DUOPOLY + '[algorithm]\nname = "perron"', "algorithm.name", "in every round"),
    (DUOPOLY + SHARED + "row = [1]", "game.shared[0].row", "needs 2"),
    (DUOPOLY + SHARED + "row = [1, 1]", "network.graphs", "Each shared constraint is an agent"),
    (
        edited("upper = [10.0]", 'actions = {kind = "budget", total = -11}'),
        "game.players[0].actions",
        "empty",
    ),
    (
        edited("upper = [10.0]", 'actions = {kind = "budget", totl = 1}'),
        "game.players[0].actions.totl",
        "'total'",
    ),
    ('[network]\nkind = "radio"\nrange = 0.001', "network.range", "longer"),
    ("[run]\nmax_round = 5", "run.max_round", "Did you mean 'max_rounds'?"),
    ("[run]\nmax_rounds = 2.5", "run.max_rounds", "whole number"),
    ("[run]\nseed = 5", "run.seed", "top of the file"),
    ("tol = 1e-3", "tol", "belongs in [run]"),
    ("format = 2", "format", "Upgrade"),
    ("seed = 1\nseed 2", "not valid TOML", "line 2"),
    ("# caf\xe9".encode("cp1252"), "line 1", "save it as UTF-8"),
    ('[faults]\nkind = "loss"', "faults", "[[faults]]"),
    (FAULT + "probability = 0.1", "faults[0].kind", "is missing"),
    (FAULT + 'kind = "loss"\nprobability = 30', "faults[0].probability", "at most 1"),
    (FAULT + 'kind = "loss"\nprobability = 0.9\nburst = 2', "faults[0]", "Raise burst"),
    (FAULT + 'kind = "loss"\nprobability = nan', "faults[0].probability", "nan"),
    (FAULT + 'kind = "delay"\nms = 1\njitter = 1', "faults[0].jitter", "'jitter_ms'"),
    (FAULT + 'kind = "delay"\nms = 1\njitter_ms = 2', "faults[0]", "cannot be negative"),
    (FAULT + 'kind = "crash"\nstart = 9\nstop = 3', "faults[0]", "after start"),
    (FAULT + 'kind = "crash"\nagent = "firm-21"', "faults[0].agent", "no player"),
    (FAULT + 'kind = "crash"\nagent = "topology"', "faults[0].agent", 'service = "topology"'),
    (2 * (FAULT + 'kind = "crash"\nstop = 5'), "faults[1].start", "disjoint"),
    (DUOPOLY + FAULT + 'kind = "partition"\ngroups = [["a", "b"]]', "faults[0].groups", "nothing"),
]


@pytest.mark.parametrize(("content", "key", "fix"), REFUSED, ids=[case[1] for case in REFUSED])
def test_bad_input_names_the_file_the_key_and_the_fix(tmp_path, content, key, fix):
    with pytest.raises(InputError) as caught:
        load(tmp_path, content)
    first_line = str(caught.value).splitlines()[0]
    assert f"mine.toml: {key}:" in first_line
    assert fix in first_line


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16-le"),
        lambda text: text.replace("\n", "\r").encode(),
    ],
)
def test_a_file_as_editors_save_it_reads_like_a_clean_one(tmp_path, save):
    text = DUOPOLY.replace('"a"', '"Łódź"')
    assert load(tmp_path, save(text)).scenario == load(tmp_path, text).scenario


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        load(tmp_path, "")


def test_overrides_reach_tables_lists_and_named_entries(tmp_path):
    plan = load(
        tmp_path,
        DUOPOLY,
        "run.max_rounds=1e3",
        "run.mode=async",
        "game.players.b.upper=[3]",
        "game.players[0].offset.0=-1",
        "algorithm.step.a=0.25",
        "faults.0.kind=loss",
        "faults.0.probability=0.5",
    )
    a, b = plan.agents
    assert (a.config.max_rounds, a.config.mode) == (1000, "async")
    assert (a.private.cost.offset, b.private.actions.upper) == ([-1], [3])
    assert (a.method.steps, b.method.steps) == ([0.25], None)
    assert a.faults.links[0].parameters["probability"] == 0.5


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("run.tol", "KEY=VALUE"),
        ("run.tool=1", "--set run.tool: unknown key. Did you mean 'tol'?"),
        ("game.players.c.upper=[1]", "no entry 'c'"),
    ],
)
def test_a_bad_override_is_blamed_on_the_flag(tmp_path, assignment, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, DUOPOLY, assignment)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", bundled())
def test_a_resolved_scenario_gives_the_same_plan_again(tmp_path, name):
    plan = load_plan(Source(name))
    assert plan.scenario.description
    assert load(tmp_path, plan.scenario.to_toml()).agents == plan.agents


def test_the_paper_scenario_has_the_papers_settings():
    share = load_plan(Source("paper")).agents[0]
    assert (len(share.roster.sizes), sum(share.roster.sizes)) == (20, 32)
    assert (share.method.steps, share.method.edge_weight) == ([5e-4], 0.5 / 19)


def paths(data, prefix=""):
    entries = data.items() if isinstance(data, dict) else enumerate(data)
    for key, value in entries:
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from paths(value, f"{prefix}{key}.")


PLACES = [(name, key) for name in bundled() for key in paths(Source(name).load().model_dump())]
anything = st.recursive(
    st.booleans() | st.integers(-2, 30) | st.floats() | st.sampled_from(["", "a", "auto", "kind"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "kind"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(PLACES), anything)
def test_any_value_under_any_key_gives_a_plan_or_an_input_error(place, value):
    name, key = place
    with contextlib.suppress(InputError):
        assert load_plan(Source(name, {key: value})).agents
