"""Tables as people save them."""

import codecs
import gzip
import shutil

import openpyxl
import pandas as pd
import pytest

from nashmesh.errors import InputError
from nashmesh.plan.plan import load_plan
from nashmesh.scenario.keys.games import FirmRow
from nashmesh.scenario.loading import Source
from tests.support.files import records, saved
from tests.support.harness import REPOSITORY

EXAMPLE = REPOSITORY / "examples/markets"
FIRMS = (EXAMPLE / "firms.csv").read_text(encoding="utf-8")
CONTINENTAL = FIRMS.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + FIRMS.replace("\n", "\r\n").encode(),
        FIRMS.replace(",", "\t").encode("utf-16"),
        CONTINENTAL,
        FIRMS.replace("ü", "u\u0308"),
        "sep=;\n" + CONTINENTAL,
        "Costs, 2026;;;;\n;;;;\n" + CONTINENTAL.replace("\n", "\n\n") + ";;;;\n",
        FIRMS.replace("quadratic_cost", " Quadratic Cost").replace("firm", "FIRM"),
        FIRMS.replace("1.25", '"1,25"').replace(",north", ", north "),
        FIRMS.replace("\n", ",checked\n"),
        "#," + FIRMS.strip().replace("\n", "\n7,"),
        "# " + FIRMS,
        FIRMS.replace(",north", ",north\u00a0").replace("Mü", "Mü\u00ad"),
        gzip.compress(FIRMS.encode(), mtime=0),
    ],
)
def test_a_table_reads_like_the_clean_one(tmp_path, content):
    firms, notes = records(FirmRow, saved(tmp_path, content))
    assert (firms, notes.warnings) == (records(FirmRow, EXAMPLE / "firms.csv")[0], [])
    assert firms[0] == FirmRow(
        firm="Müller", market="north", capacity=4, quadratic_cost=0.5, linear_cost=1.25
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIRMS.encode("cp1252"), 'line 2: .*encoding = "cp1252"'),
        (FIRMS.replace("1.25", '"1,250"'), "line 2: '1,250' is ambiguous"),
        (CONTINENTAL.replace(";5;", ";5.000;"), "line 4: '5.000' is ambiguous"),
        (FIRMS.replace("1.25", "1,25"), "line 2: has a cell under no heading"),
        (FIRMS.replace("1.25", "n/a"), "line 2: 'n/a' is not a plain number"),
        (FIRMS.replace(",0.6,", ",-0.6,"), "line 4: quadratic_cost: should be at least 0"),
        (FIRMS.replace(",0.6,", ",,"), "line 4: has no quadratic_cost"),
        (FIRMS.replace("linear_cost", "cost"), "line 1: the header has no column 'linear_cost'"),
        (FIRMS.replace("capacity", "capacty"), "line 1: .*Did you mean 'capacity'"),
        ("\n", "is empty"),
        (b"PK\x03\x04", "is damaged or cut short"),
        (gzip.compress(FIRMS.encode(), mtime=0)[:-9], "is damaged or cut short"),
        (b"\xd0\xcf\x11\xe0\0", "Save it as .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0", "is not text"),
        (FIRMS.replace("\n", ",note\n", 1).replace("1.5", '1.5,"a'), "a quote opens"),
    ],
)
def test_a_table_that_cannot_be_read_for_sure_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        records(FirmRow, saved(tmp_path, content))


def test_a_named_code_page_is_read(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    saved(tmp_path, CONTINENTAL.encode("cp1252"), "firms.csv")
    plan = load_plan(Source(str(tmp_path / "markets.toml"), {"game.encoding": "cp1252"}))
    assert plan.agents == load_plan(Source(str(EXAMPLE / "markets.toml"))).agents


HEADER = "firm,market,quadratic_cost,linear_cost"


@pytest.mark.parametrize(
    ("title", "cell", "capacity"),
    [
        ("Capacity (tonnes/year)", "1", 1),
        ("capacity [MW]", "2.5", 2.5),
        ("Capacity in GWh", "3", 3),
        ("capacity", "inf", None),
        ("capacity", "∞", None),
    ],
)
def test_a_limit_is_kept_whatever_its_title_adds(tmp_path, title, cell, capacity):
    (firm,), notes = records(FirmRow, saved(tmp_path, f"{HEADER},{title},owner\nA,n,1,2,{cell},B"))
    assert firm.capacity == capacity
    assert notes.readings[0].endswith("columns not used: 'owner'")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{HEADER},max_yearly_capacity_tonnes\nA,n,1,2,3", "If it is the capacity, call it"),
        (f"{HEADER}\nAcme,n,1,2\nACME,s,1,2", "'Acme' and 'ACME' are taken as two firms"),
        (f"{HEADER}\nA,n,1,2\nTotal,n,5,2", "line 3: 'Total' is taken as a firm"),
        (f"{HEADER}\nA,n,1,2.500".replace(",", "\t"), "read as 2.5, and could be 2500"),
    ],
)
def test_the_other_meaning_of_a_table_is_named(tmp_path, content, warning):
    (said,) = records(FirmRow, saved(tmp_path, content))[1].warnings
    assert warning in said


def test_a_row_of_sums_is_left_out_and_that_is_said(tmp_path):
    firms, notes = records(FirmRow, saved(tmp_path, f"{HEADER}\nA,n,1,2\nB,n,2,0.5\nTotal,,3,2.5"))
    assert [firm.firm for firm in firms] == ["A", "B"]
    assert "line 4 is left out" in notes.readings[0]


def test_thousands_beside_hundreds_need_the_decimal_mark(tmp_path):
    path = saved(tmp_path, f"{HEADER},capacity\nA,n,1,2,4.500\nB,n,1,2,700".replace(",", ";"))
    with pytest.raises(InputError, match=r"line 2: '4.500' is ambiguous.*decimal = "):
        records(FirmRow, path)
    assert [records(FirmRow, path, mark)[0][0].capacity for mark in ".,"] == [4.5, 4500]


def test_a_workbook_gives_each_table_from_its_own_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "game.xlsx") as book:
        for name in ("markets", "firms"):
            pd.read_csv(EXAMPLE / f"{name}.csv").to_excel(book, sheet_name=name, startrow=2)
    tables = dict.fromkeys(["game.firms", "game.markets"], str(tmp_path / "game.xlsx"))
    clean = load_plan(Source(str(EXAMPLE / "markets.toml")))
    assert load_plan(Source(str(EXAMPLE / "markets.toml"), tables)).agents == clean.agents


def test_a_formula_without_a_result_is_not_an_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in ([*HEADER.split(","), "capacity"], ["A", "n", 1.125, 2, "=2*3"]):
        book.active.append(row)
    book.save(tmp_path / "firms.xlsx")
    with pytest.raises(InputError, match=r"row 2: '=2\*3' is not a plain number"):
        records(FirmRow, tmp_path / "firms.xlsx")


@pytest.mark.parametrize("line", ["[algorithm.options.{}]", "algorithm.options.{} = 1"])
def test_tables_nested_very_deep_are_refused_in_words(tmp_path, line):
    key = ".".join("a" * 2000)
    with pytest.raises(InputError, match=r"algorithm: .*nested more than 100 deep"):
        Source(str(saved(tmp_path, line.format(key), "deep.toml"))).load()
    with pytest.raises(InputError, match="nested more than 100 deep"):
        Source(overrides={f"algorithm.options.{key}": 1}).load()


def test_radio_links_are_one_way_only_when_ranges_differ():
    def one_way_links(ranges):
        plan = load_plan(Source(overrides={"network.kind": "radio", "network.range": ranges}))
        graphs = [set(map(tuple, graph)) for graph in plan.topology.network.graphs]
        assert graphs[0] != graphs[10]
        return sum((to, sender) not in graph for graph in graphs for sender, to in graph)

    assert one_way_links(0.4) == 0 < one_way_links([0.2, 0.6])
