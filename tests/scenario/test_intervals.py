"""Contacts that last from a start to an end: in tables, in CRAWDAD's and the ONE's traces."""

import random

import networkx as nx
import pandas as pd
import pytest

from nashmesh.api.networks import network_keys
from nashmesh.errors import InputError
from tests.support.files import network, saved

AB, BC, CA = ("a", "b"), ("b", "c"), ("c", "a")
SPANS = [("a", "b", 0, 2), ("b", "c", 1, 1), ("c", "a", 2, 4), ("a", "b", 2, 3)]
BY_ROUND = [{AB}, {AB, BC}, {AB, CA}, {AB, CA}, {CA}]
# In rounds of 10 s from 1,000 s, these are SPANS.
TIMED = [(1, 2, 1000, 1020), (2, 3, 1013, 1013), (3, 1, 1029, 1041), (1, 2, 1025, 1039)]


def lines(template, rows, header=""):
    return "\n".join([header, *(template.format(*row) for row in rows)]) + "\n"


def read(tmp_path, content, names="abc", **keys):
    graphs, notes = network(saved(tmp_path, content, "trace.txt"), names, **keys)
    return graphs, notes.warnings


def both_ways(graphs):
    return [graph | {edge[::-1] for edge in graph} for graph in graphs]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (lines("{},{},{},{}", SPANS, "sender,receiver,start,end"), {}),
        (lines("{3};{1};{2};{0}", SPANS, "End;Target;Start;Source"), {}),
        (lines("{},{},{},{}", SPANS, "ego,alter,start,end"), {}),
        (lines("{2} {3} {0} {1}", SPANS), {"columns": ["start", "end", "sender", "receiver"]}),
        (lines("{},{},{},{}", SPANS, "u,v,on,off"), {"columns": {"start": "on", "end": "off"}}),
        (lines("{},{},{},{}", TIMED, "id1,id2,start_time,end_time"), {"round_s": 10}),
        (
            lines("{} {} {} {}", TIMED),
            {"round_s": 10, "columns": ["sender", "receiver", "time", "end"]},
        ),
        (
            lines("{},{},2026-03-01 0{}:00,2026-03-01 0{}:30", SPANS, "from,to,start,end"),
            {"round_s": 3600},
        ),
        (lines("{}\t{}\t{}\t{}\t1\t0", TIMED), {"round_s": 10}),
        (lines("{}\t{}\t{}\t{}\t1\t0", TIMED), {"round_s": 10, "format": "contacts"}),
        (lines("{:.3E} {:.3E} {:.3E} {:.3E} 1E+00 0", TIMED), {"round_s": 10}),
        (lines("{},{},{},{},1,0", TIMED, "me,seen,first,last,nth,gap"), {"round_s": 10}),
        (lines("{} {} {} {} 1 0", TIMED + TIMED[:2]), {"round_s": 10}),  # six by six
    ],
)
def test_a_link_is_there_in_each_round_that_its_interval_touches(tmp_path, content, keys):
    assert read(tmp_path, content, **keys) == (BY_ROUND, [])


def test_random_intervals_are_those_of_asking_each_round(tmp_path):
    for seed in range(20):
        dice = random.Random(seed)
        starts = [0, *(dice.randrange(90) for _ in range(12))]
        rows = [(*dice.sample("abc", 2), s, s + dice.choice([0, 3, 40])) for s in starts] + SPANS
        expected = [
            {(a, b) for a, b, start, end in rows if start < 7 * (k + 1) and end >= 7 * k}
            for k in range(max(row[3] for row in rows) // 7 + 1)
        ]
        content = lines("{},{},{},{}", rows, "u,v,start,end")
        assert read(tmp_path, content, round_s=7)[0] == expected
        assert read(tmp_path, content, round_s=7, directed=False)[0] == both_ways(expected)


def test_a_contact_with_no_end_lasts_to_the_end(tmp_path):
    graphs, (warning,) = read(tmp_path, "u,v,start,end\na,b,1,\nb,c,0,0\nc,a,2,2")
    assert graphs == [{BC}, {AB}, {AB, CA}]
    assert "line 2: has no end" in warning

    graph = nx.DiGraph([("a", "b"), ("b", "c", {"start": 1}), ("c", "a", {"start": 2, "end": 2})])
    nx.write_gexf(graph, path := tmp_path / "dynamic.gexf")
    assert network(path, "abc")[0] == [{AB}, {AB, BC}, {AB, BC, CA}]


def test_overlapping_contacts_count_once_towards_the_limit(tmp_path):
    rows = [("a", "b", 0, 2999)] * 4000 + [("b", "c", 0, 0)]  # 12 million, if each counted
    graphs, _ = read(tmp_path, lines("{},{},{},{}", rows, "u,v,start,end"))
    assert graphs == [{AB, BC}] + [{AB}] * 2999


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("u,v,start,end\na,b,0,1\nb,c,7,6", {"round_s": 60}, "line 3: ends at 6, before its start"),
        (lines("{} {} {} {} 1 0", [*TIMED, (1, 3, 9, 8)]), {"round_s": 10}, "line 6: ends at 8"),
        ("u,v,start,end\na,b,0,1\nb,c,1,soon", {"round_s": 1}, "line 3: 'soon' in 'end' is not"),
        ("u,v,start,end\na,b,0,1\nb,c,0,1e12", {"round_s": 1}, "over the limit of 1,000,000"),
        ("u,v,off\na,b,1\nb,c,2", {"columns": {"end": "off"}}, "has no column of times"),
        ("u,v,begin,stop\na,b,0,1", {"round_s": 1}, '{"start" = "begin", "end" = "stop"}'),
        (lines("{} {} {} {}", TIMED * 2), {"round_s": 10}, '"receiver", "start", "end"]'),
        (lines("{};{};{:_};{:_};1;0", TIMED).replace("_", " "), {"round_s": 10}, "2: '1 000' in"),
        ("0 CONN a b up\n86400 CONN a b down", {}, "in seconds (the ONE simulator's events"),
        ("0 CONN a b up\n5 CONN a b off", {}, "line 2: should say up or down"),
        ("0 CONN a b up\n5 LINK a b down", {}, "line 2: is no event of the ONE simulator"),
        ("0 CONN a b up\nlater CONN a b down", {}, "line 2: 'later' is not a plain number"),
    ],
)
def test_a_faulty_trace_is_refused_by_its_line_or_key(tmp_path, content, keys, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, content, **keys)
    assert message in str(error.value)


def test_too_many_edges_are_refused_before_they_are_made(tmp_path):
    rows = [(a, b, 0, 899_999) for a in range(100) for b in range(100) if a != b]
    with pytest.raises(InputError, match=r"make 8,910,000,000 edges .* Raise network.round_s"):
        read(tmp_path, lines("{},{},{},{}", rows, "u,v,start,end"), map(str, range(100)))


@pytest.mark.parametrize(("title", "cells"), [("duration", "5 9"), ("state", "up down")])
def test_durations_in_another_form_are_not_dropped_in_silence(tmp_path, title, cells):
    content = "t,u,v,{}\n0,a,b,{}\n1,b,c,{}".format(title, *cells.split())
    graphs, (warning,) = read(tmp_path, content)
    assert graphs == [{AB}, {BC}]
    assert f"{title!r} is not used, so each contact lasts one round" in warning


def test_a_weight_and_a_time_are_no_interval(tmp_path):
    content = "a b 2 90000\nb c 3 90010\nc a 1 90020\n"
    assert read(tmp_path, content, round_s=10) == ([{AB}, {BC}, {CA}], [])


EVENTS = """\
# made up
0.5 CONN p0 p1 up
3.0 C M1 p0 p2 2000
12.0 CONN p1 p2 up
12.0 CONN p1 p2 down
14.0 CONN p1 p0 up
15.0 CONN p0 p1 down
16.0 DE M1 p0 p1
21.0 CONN p2 p0 up
35.0 CONN p1 p0 down
44.0 CONN p0 p2 down
"""


def test_the_ones_links_go_both_ways_from_up_to_down(tmp_path):
    assert read(tmp_path, EVENTS, round_s=10) == (both_ways(BY_ROUND), [])
    titled = "time,action,from,to,type,size\n" + EVENTS.partition("\n")[2].replace(" ", ",")
    assert read(tmp_path, titled, round_s=10) == (both_ways(BY_ROUND), [])

    columns = ["time", "", "sender", "receiver"]
    graphs, (warning,) = read(tmp_path, EVENTS, round_s=10, columns=columns)
    assert graphs == both_ways(BY_ROUND)
    assert "network.columns is not used" in warning


def test_the_ones_events_that_lack_their_other_half_are_told_of(tmp_path):
    content = "3 CONN b c down\n0 CONN a b up\n1 CONN c a down\n2 CONN b c up\n2 CONN b c up"
    graphs, (stray, endless, unit) = read(tmp_path, content)
    assert graphs == both_ways([{AB}, {AB}, {AB, BC}, {AB, BC}])
    assert "line 3: has 'down' with no up" in stray
    assert "line 2: has 'up' with no down" in endless
    assert "round_s" in unit


def test_a_data_frame_with_starts_and_ends_is_a_schedule():
    frame, names = pd.DataFrame(SPANS, columns=["source", "target", "start", "end"]), list("abc")
    graphs = network_keys(frame, names)["network.graphs"]
    assert [sorted(map(tuple, graph)) for graph in graphs] == [*map(sorted, BY_ROUND)]
    for faulty, message in [
        (frame.assign(end=1), "position 2 ends before it starts"),
        (frame.assign(end=4.5), "not 4.5. Turn times into rounds"),
        ([frame], "several rounds"),
    ]:
        with pytest.raises(InputError, match=message):
            network_keys(faulty, names)
