"""Adapts any scenario for `nashmesh demo`: asynchronous, slow enough to watch, and endless."""

from dataclasses import replace

from nashmesh.engines import Engine
from nashmesh.engines.processes.launcher import can_run
from nashmesh.errors import BadKeyError, InputError
from nashmesh.plan.plan import Admit, Plan, load_plan
from nashmesh.scenario.loading import Source

_PERIOD_MS = 100.0
_WHY_ASYNC = "A demonstration runs in the async mode, since a kill would end a run in lock-step."
_WITHOUT_AN_END = {
    "run.mode": "async",
    "run.tol": 0,
    "run.max_rounds": 10**7,
    "run.patience": "auto",
}


def require_real_agents(engine: Engine) -> None:
    engines = [Engine.PROCESSES, Engine.CONTAINERS] if can_run() else [Engine.CONTAINERS]
    if engine not in engines:
        raise InputError(
            f"--engine {engine}: a demonstration needs agents that can really be killed. Here, "
            f"use --engine {' or '.join(engines)}."
        )


def load_demonstration(source: Source, admit: Admit) -> Plan:
    """Return the plan for a demonstration, keeping the user's overrides.

    The length of a round and the rate of sampling are set only where the scenario has "auto".
    """
    run = source.load().run
    if source.overrides.get("run.mode") == "sync":
        raise source.blame(BadKeyError("run.mode", f"cannot be sync. {_WHY_ASYNC}"))
    pace = {
        "run.period_ms": _PERIOD_MS if run.period_ms == "auto" else run.period_ms,
        "run.sample_every": 1 if run.sample_every == "auto" else run.sample_every,
    }
    try:
        return load_plan(
            replace(source, overrides={**_WITHOUT_AN_END, **source.overrides, **pace}), admit
        )
    except InputError as error:
        if run.mode == "sync" and "sync" in str(error):
            raise InputError(f"{error} {_WHY_ASYNC}") from None
        raise
