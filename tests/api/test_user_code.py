"""What travels with a user's functions, and what does not."""

import base64
import importlib
import json
import os
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import pytest

import nashmesh as nm
from tests.support.harness import nashmesh

pytestmark = pytest.mark.usefixtures("brief_searches")

OTHERS = 7.7123456789
"""Planted wherever another player's data could be."""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """Writes a user's files, and imports the last of them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def write(**files):
        for name, text in files.items():
            path = tmp_path / f"{name.replace('__', '/').replace('INIT', '__init__')}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(dedent(text).replace("OTHERS", str(OTHERS)))
        importlib.invalidate_caches()
        return None if name == "script" else importlib.import_module(name)

    yield write
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in repr(getattr(module, "__spec__", None)):
            del sys.modules[name]


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done


def sent(folder):
    shares = (json.loads(path.read_text()) for path in sorted(folder.glob("agents/*/given.json")))
    return [base64.b64decode(s["share"]["private"]["cost"]["code"]["pickle"]) for s in shares]


def holds_others(payload):
    return any(struct.pack(order + "d", OTHERS) in payload for order in "<>")


def seeking(target):
    """Its equilibrium is whatever the function returns."""
    return nm.Player(target.__name__, gradient=lambda x: x.own - target())


CACHES = """
    import functools, logging, threading
    from dataclasses import dataclass

    LOCK, AGAIN, LOCAL = threading.Lock(), threading.RLock(), threading.local()
    READY, LOG = threading.Condition(), logging.getLogger("mine")
    JOURNAL = open("journal.txt", "w")
    THEIRS = OTHERS

    @functools.lru_cache(maxsize=4)
    def halved(number):
        return number / 2

    @functools.cache
    def fibonacci(n):
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    @functools.singledispatch
    def size(thing):
        return 0

    @size.register
    def _(thing: list):
        return len(thing) + sum(map(size, thing))

    @dataclass(eq=False)
    class Plant:
        base: float

        @functools.cached_property
        def doubled(self):
            return 2 * self.base

        @functools.cache
        def times(self, factor):
            return self.base * factor

        @functools.singledispatchmethod
        def weigh(self, thing):
            return 0

        @weigh.register
        def _(self, thing: str):
            return self.base * len(thing)

        tripled = functools.partialmethod(times, 3)

    PLANT = Plant(THEIRS / 2)
    halved(THEIRS), PLANT.doubled, PLANT.times(2)
    PLANT.base = 2
    of_six = functools.partial(halved, 6)

    def cached():
        return of_six() + fibonacci(10)

    def dispatched():
        return size([1, [2, 3]]) + PLANT.weigh("abc")

    def methods():
        return PLANT.doubled + PLANT.times(2) + PLANT.tripled()

    def locked():
        with LOCK, AGAIN, AGAIN, READY:
            LOG.debug("inside")
            return getattr(LOCAL, "count", 5)
"""
RUN_CACHES = """
    import json, nashmesh as nm

    targets = [cached, dispatched, methods, locked]
    players = [nm.Player(t.__name__, gradient=lambda x, t=t: x.own - t()) for t in targets]
    with LOCK:
        print(json.dumps(nm.run(players, out="run").summary["x"]))
"""


@pytest.mark.parametrize("start", [CACHES, "\n    from tools import *"], ids=["script", "module"])
def test_caches_travel_empty_and_locks_unlocked(project, tmp_path, start):
    project(tools=CACHES, script=start + RUN_CACHES)
    x = json.loads(python("script.py").stdout)

    expected = {"cached": 3 + 55, "dispatched": 4 + 6, "methods": 4 + 4 + 6, "locked": 5}
    assert x == {name: pytest.approx([value]) for name, value in expected.items()}
    assert not any(map(holds_others, sent(tmp_path / "run")))


PACKAGE = {
    "plant__INIT": "THEIRS = OTHERS\nONE = 1",
    "plant__fuel__INIT": "THEIRS = OTHERS",
    "plant__fuel__gas": """
        import threading
        THEIRS, PRICE, WORKER, LOG = OTHERS, 2, threading.Thread(), open("log", "w")
        calls = 0
        def theirs(): return OTHERS
        def price(): return PRICE
        def count(): return calls
        def relative():
            from .. import ONE
            from . import coal
            return ONE + coal.PRICE
    """,
    "plant__fuel__coal": "THEIRS, PRICE = OTHERS, 3",
    "loose__part": "THEIRS, PRICE = OTHERS, 6",
    "late": "THEIRS, PRICE = OTHERS, 7",
    "nashmesh_mine": "THEIRS, PRICE = OTHERS, 8",
    "uses": """
        import plant.fuel.gas, loose.part, nashmesh_mine, scipy.special
        from plant.fuel import gas
        from typing import NewType, TypeVar

        THEIRS, T, Money = OTHERS, TypeVar("T"), NewType("Money", float)

        def typed(price: T = 5) -> T: return Money(price)
        def attribute(): return gas.price()
        def chain(): return plant.fuel.gas.PRICE + plant.ONE
        def no_init(): return loose.part.PRICE
        def namesake(): return nashmesh_mine.PRICE
        def library(): return sum(scipy.special.comb(4, k) for k in [2])
        def relative(): return gas.relative()

        def alias():
            fuel = plant.fuel
            return sum(fuel.gas.PRICE for _ in range(2))

        def one_state():
            gas.calls = 8
            gas.calls += 1
            return gas.count()

        def inside():
            import late
            return late.PRICE

        def inside_from():
            from plant.fuel.coal import PRICE
            return PRICE

        def inside_as():
            import plant.fuel.coal as coal
            return (lambda: coal.PRICE)()

        def inside_dotted():
            def nested():
                import plant.fuel.coal
                return plant.fuel.coal.PRICE
            return nested()

        def optional():
            try:
                import nowhere_to_be_found
            except ImportError:
                return 11

        class Firm:
            def price(self):
                from late import PRICE
                return PRICE

        def method(): return Firm().price()

        def enclose():
            import late
            def closure(): return late.PRICE
            return closure
    """,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_of_a_module_only_what_is_used_is_sent_however_it_is_imported(project):
    uses = project(**PACKAGE)
    expected = {"attribute": 2, "chain": 3, "no_init": 6, "namesake": 8, "library": 6}
    expected |= {"relative": 4, "alias": 4, "one_state": 9, "inside": 7, "inside_from": 3}
    expected |= {"inside_as": 3, "inside_dotted": 3, "optional": 11, "typed": 5, "method": 7}
    expected |= {"closure": 7}
    assert "late" not in sys.modules
    nm.run([seeking(uses.inside)], engine="virtual")
    uses.closure = uses.enclose()
    players = [seeking(getattr(uses, name)) for name in expected]
    result = nm.run(players, network="complete", step=0.9)

    assert result.summary["x"] == {name: pytest.approx([x]) for name, x in expected.items()}
    assert not any(map(holds_others, sent(result.folder)))
    assert nashmesh("replay", result.folder.resolve(), cwd=result.folder).returncode == 0


def test_a_module_that_is_used_as_a_value_goes_whole_with_a_warning(project):
    uses = project(
        prices="GAS, COAL, LOG = 2, 3, open('log', 'w')",
        uses="""
            import prices
            def by_name(name="GAS"): return getattr(prices, name)
            def passed(): return (lambda module: module.COAL)(prices)
        """,
    )
    given = nm.Player("given", gradient=lambda x, m: x.own - m.GAS, params={"m": uses.prices})
    with pytest.warns(UserWarning, match="whole module 'prices'.*LOG") as caught:
        result = nm.run([seeking(uses.by_name), seeking(uses.passed), given])

    assert [x[0] for x in result.x.values()] == pytest.approx([2, 3, 2])
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_warnings_for_an_import_by_a_call_and_for_a_modules_table(project):
    uses = project(
        prices="ALL = [2, 3]",
        uses="""
            import importlib, prices
            def called(): return importlib.import_module("prices").ALL[0]
            def gradient(x, i): return x.own - prices.ALL[i]
        """,
    )
    with pytest.warns(UserWarning, match="Write `import prices`"):
        nm.run([seeking(uses.called)], engine="virtual")
    players = [nm.Player(f"p{i}", gradient=uses.gradient, params={"i": i}) for i in (0, 1)]
    with pytest.warns(UserWarning, match="refers to 'prices.ALL'"):
        nm.run(players, engine="virtual")


@pytest.mark.parametrize(
    ("name", "culprit"),
    [("logs", "'LOG'"), ("asks", "'store.DATABASE'"), ("holds", "attribute 'rows' of 'READER'")],
)
def test_what_cannot_be_sent_is_named_before_the_run(project, tmp_path, name, culprit):
    uses = project(
        store="import sqlite3\nDATABASE = sqlite3.connect(':memory:')",
        uses="""
            import store, types
            LOG, READER = open("log", "w"), types.SimpleNamespace(rows=(n for n in [1]))
            def logs(): return LOG.write("called")
            def asks(): return store.DATABASE.total_changes
            def holds(): return next(READER.rows)
        """,
    )
    with pytest.raises(nm.InputError) as caught:
        nm.run([seeking(getattr(uses, name))])
    for part in (f"player '{name}'", culprit, "inside the function"):
        assert part in str(caught.value)
    assert not (tmp_path / "runs").exists()


def test_threads_run_at_once_and_leave_the_users_modules_as_they_were(project):
    model = project(
        model="""
            calls = 0
            class Firm:
                def __init__(self, target): self.target = target
                def gradient(self, x):
                    import model
                    model.calls += 1
                    return x.own - self.target
        """
    )
    method, together = model.Firm.gradient, threading.Barrier(6)

    def solve(target):
        together.wait()
        player = nm.Player("solo", gradient=model.Firm(target).gradient)
        return nm.run([player], engine="processes" if target < 2 else "virtual")

    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(solve, range(6)))

    assert [result.x["solo"][0] for result in results] == pytest.approx(range(6), abs=1e-7)
    assert len({result.folder for result in results}) == 6
    assert (sys.modules["model"], model.Firm.gradient, model.calls) == (model, method, 0)


LIBRARIES = {
    "site-packages__jax": """
        import os
        open(f"imported-{os.getpid()}", "w").close()
        class config:
            jax_enable_x64 = False
            def update(name, value): setattr(config, name, value)
        def bits(): return 64 if config.jax_enable_x64 else 32
    """,
    "site-packages__torch": """
        float32, float64 = "torch.float32", "torch.float64"
        chosen = [float32]
        set_default_dtype = chosen.append
        def get_default_dtype(): return chosen[-1]
    """,
    "script": """
        import jax, torch, nashmesh as nm

        jax.config.update("jax_enable_x64", True)
        torch.set_default_dtype(torch.float64)

        def late(x):
            import torch
            return x.own - int(torch.get_default_dtype()[-2:])

        first = nm.Player("a", gradient=lambda x: x.own - jax.bits())
        players = [first, nm.Player("b", gradient=late)]
        print(*(x[0] for x in nm.run(players, out="run").x.values()))
    """,
}


def test_a_librarys_precision_reaches_the_agents_that_use_it_and_a_replay(project, tmp_path):
    project(**LIBRARIES)
    path = {"PYTHONPATH": str(tmp_path / "site-packages")}
    assert list(map(float, python("script.py", **path).stdout.split())) == pytest.approx([64, 64])

    pids = json.loads((tmp_path / "run/pids.json").read_text())["agents"]
    assert [(tmp_path / f"imported-{pids[name]}").exists() for name in "ab"] == [True, False]
    python("-m", "nashmesh", "replay", "run", **path)
