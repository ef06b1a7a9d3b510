"""Follows a page of the docs as a reader would, from top to bottom, in the current folder.

- A block whose first line is a comment with a file's name, such as `# lazy.py`, is saved as that.
- The other Python blocks are one script. A block's `result` or `study` must converge, or with
  `tol=0` complete. One that imports nashmesh must make either, or what `stress` has `found`.
- A shell block must succeed, unless a command ends in a comment such as `# exits with 1`. A
  demonstration is ended once it is under way, and `nashmesh watch` gets Ctrl-C.
- A text block is part of what the shell block before it printed.
- A block under the line `<!-- not run: REASON -->` is left out, as is one with no language.
"""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

from matplotlib import pyplot

from tests.support.harness import REPOSITORY, wait_until
from tests.support.live import post, state

PAGES = [*sorted(REPOSITORY.glob("*.md")), *sorted((REPOSITORY / "docs").glob("*.md"))]

_BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks_for_docker(page):
    return [block for block in _blocks(page) if _needs_docker(*block)]


def other_blocks(page):
    return [block for block in _blocks(page) if not _needs_docker(*block)]


def follow(blocks):
    shutil.copytree(REPOSITORY / "examples", "examples")
    names, printed = {"__name__": "__main__"}, ""
    for language, code in blocks:
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            _run_python(code, names)
        elif language == "sh":
            printed = _run_shell(code)
        else:
            assert language == "text", f"Name its file in its first line, and use it:\n{code}"
            assert " ".join(code.split()) in " ".join(printed.split())


def _blocks(page):
    found = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (language, code) for is_left_out, language, code in found if language and not is_left_out
    ]


def _needs_docker(language, code):
    return language == "sh" and re.search(r"docker |engine containers", code)


def _run_python(code, names):
    earlier = dict(names)
    exec(code, names)
    pyplot.close("all")
    made = {name: value for name, value in names.items() if value is not earlier.get(name)}
    statuses = {row["status"] for row in made.get("study", [])}
    statuses |= {made["result"].status} if "result" in made else set()
    if statuses or ("import nashmesh" in code and "found" not in made):
        assert statuses == {"completed" if "tol=0," in code else "converged"}, code


def _run_shell(code):
    script = re.sub(r"(?m) +# exits with (\d+)$", r" && exit 99 || test $? = \1", code)
    script = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda port: _free_port(int(port[0])), script)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    with subprocess.Popen(
        ["bash", "-ec", f"trap : INT\n{script}"],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        start_new_session=True,
    ) as shell:
        try:
            for line in shell.stdout:
                printed += line
                if address := re.match(r"Watch it at (\S+)", line):
                    _attend(address[1], code, shell)
            assert shell.wait() == 0, f"{code}\n{printed}"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    return printed


def _attend(address, code, shell):
    """Ends what a reader would end by hand."""
    if not re.search(r"nashmesh (demo|watch)", code):
        return
    wait_until(lambda: _round_shown(address) >= 3, "the page to show a few rounds")
    if "nashmesh demo" in code:
        assert post(address, do="end")[0] == 200
    else:
        os.killpg(shell.pid, signal.SIGINT)


def _round_shown(address):
    frames = (state(address).get("run") or {}).get("frames")
    return frames[-1]["round"] if frames else -1


def _free_port(wanted):
    """The page's own port may be taken. The others that are tried lie below the ephemeral ones, so
    no other test can take one before it is used."""
    for port in range(wanted, 30000, 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return str(port)
    raise AssertionError(f"no port is free in place of {wanted}")
