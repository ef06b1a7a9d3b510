"""Damaged input of every kind is refused in words. A crash in a target fails the test."""

import json

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.long import fuzz
from tests.support.harness import slow

odd_values = st.sampled_from(
    [None, True, -1, 0, 1, 3, 2**31, 2**63, -0.5, 1e308, float("nan"), "", "a", [], [[]], [0], {}]
)
odd_fields = odd_values | st.binary() | st.integers(-(2**63), 2**64 - 1) | st.floats()
words = b'- , ; . " 1,5 9999 nan sep= sender receiver round <graphml>'.split()
pieces = st.sampled_from([*words, b"\n", b"\t", b"\0"])
patches = st.binary(max_size=4) | st.lists(pieces, min_size=1).map(b"".join)


def replace_somewhere(data, tree, values=odd_values):
    """The tree with one branch or leaf replaced."""
    if not isinstance(tree, dict | list) or not tree or data.draw(st.integers(0, 7)) == 7:
        return data.draw(values)
    key = data.draw(st.sampled_from(list(tree) if isinstance(tree, dict) else range(len(tree))))
    tree[key] = replace_somewhere(data, tree[key], values)
    return tree


@pytest.mark.parametrize(
    ("target", "examples"),
    [
        *((target, 20 if target is fuzz.folder else 100) for target in fuzz.GOOD_INPUTS),
        slow(fuzz.folder, 100),
    ],
)
def test_damaged_bytes_crash_nothing(target, examples):
    @settings(max_examples=examples)
    @given(st.data())
    def damage(data):
        content = data.draw(st.sampled_from(fuzz.GOOD_INPUTS[target]))
        place, patch = data.draw(st.integers(0, len(content))), data.draw(patches)
        target(content[:place] + patch + content[place + data.draw(st.integers(0, 3)) :])

    damage()


@settings(max_examples=500)
@given(st.data())
def test_a_frame_with_an_odd_field_crashes_no_agent(data):
    frame = msgpack.unpackb(data.draw(st.sampled_from(fuzz.GOOD_INPUTS[fuzz.wire])))
    fuzz.wire(msgpack.packb(replace_somewhere(data, frame, odd_fields)))


@settings(max_examples=150)
@given(st.data())
@pytest.mark.slow
def test_a_stored_record_with_an_odd_field_crashes_no_reader(data):
    records = [content for content in fuzz.GOOD_INPUTS[fuzz.folder] if content[1:2] == b"{"]
    content = data.draw(st.sampled_from(records))
    record = replace_somewhere(data, json.loads(content[1:]))
    fuzz.folder(content[:1] + json.dumps(record).encode())
