"""Prints the result of `nashmesh audit`: what each agent was given, and what it received."""

from typing import Any

from rich.text import Text

from nashmesh.cli.display import MOST_PLAYERS, console_for, plain_table
from nashmesh.scenario.files.notes import counted


def show_audit(audit: dict[str, Any]) -> None:
    table = plain_table("agent", "was given", "messages received", "off the edges")
    table.columns[3].justify = "right"
    for agent in audit["agents"][:MOST_PLAYERS]:
        received = agent["received"]
        cost = (
            "own code" if agent["depends_on"] is None else f"coupled to {len(agent['depends_on'])}"
        )
        cost = "the total" if audit["tracks_sums"] else cost
        table.add_row(
            Text(agent["name"]),
            f"{counted(agent['own_variables'], 'variable')}, {cost}",
            f"{received.total():,} from {counted(len(received), 'agent')}",
            f"{agent['unannounced']:,}",  # messages on edges that were not in the round's graph
        )
    if len(audit["agents"]) > MOST_PLAYERS:
        table.caption = f"all {len(audit['agents']):,} were checked; --json lists them"
    console = console_for()
    console.print(table)
    console.print()
    console.print(audit["neighbours_learn"], soft_wrap=not console.is_terminal)
    for agent in audit["agents"]:
        for finding in agent["findings"]:
            console.print(f"{agent['name']!r} {finding}.", soft_wrap=True)
    if audit["passed"]:
        verdict = "Each agent was given its own share alone, and heard only along announced edges."
        verdict += " This does not cover what a player's own code may hold."
        console.print(Text.assemble(("pass: ", "bold green"), verdict), soft_wrap=True)
    else:
        console.print(Text.assemble(("fail: ", "bold red"), "See the findings above."))
