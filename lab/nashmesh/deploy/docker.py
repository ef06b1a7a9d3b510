"""Runs `docker` to find Compose, and to test whether pip can meet an image's requirements."""

import re
import subprocess
import sys
from functools import cache
from typing import Any

from nashmesh.deploy.image import Images
from nashmesh.errors import InputError

# Arguments for `subprocess` that put the child in a process group of its own. Ctrl-C then reaches
# only this process, which cleans up in order.
APART: dict[str, Any]
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    APART = {"start_new_session": True}

_ANSWER_S = 60
_MISSING = re.compile(r"No matching distribution found for (\S+)")
_CONFLICT = re.compile(r"The conflict is caused by:\n((?: +.*\n)+)")


def output_of(*command: str) -> str | None:
    """Return what the command prints, or None if it fails."""
    try:
        done = subprocess.run(command, capture_output=True, timeout=_ANSWER_S, check=True, **APART)
    except (OSError, subprocess.SubprocessError):
        return None
    return bytes(done.stdout).decode(errors="replace")


@cache
def compose_command() -> list[str] | None:
    choices = (["docker", "compose"], ["docker-compose"])
    return next((words for words in choices if output_of(*words, "version") is not None), None)


def require_installable(images: Images) -> None:
    """Refuse requirements that pip cannot meet, before anything is built.

    The pip of the base image is asked, since only that has the image's platform and index. If it
    fails in any other way, the build will say so.
    """
    pip = ["python3", "-m", "pip", "install", "--dry-run", "--no-cache-dir", "-r", "/dev/stdin"]
    options = ["--rm", "--interactive", "--env=PIP_BREAK_SYSTEM_PACKAGES=1", "--entrypoint="]
    tried = subprocess.run(
        ["docker", "run", *options, images.base, *pip],
        input="\n".join(images.pins.lines).encode(),
        capture_output=True,
    )
    said = (tried.stdout + tried.stderr).decode(errors="replace")
    where = f"Linux with Python {images.python}"
    if missing := _MISSING.search(said):
        raise InputError(
            f"{missing[1]} cannot be had for {where}: pip finds no such release, or no wheel. "
            "Check its name and your network. Then install a version that has a wheel, or name one "
            "in run.requirements, with --extra-index-url if it is on an index of its own."
        )
    if conflict := _CONFLICT.search(said):
        causes = "; ".join(line.strip() for line in conflict[1].splitlines() if line.strip())
        raise InputError(
            f"The image's requirements conflict on {where}: {causes:.600}. Change that line of "
            "run.requirements, or name a version of the other package there too."
        )
    if "metadata-generation-failed" in said or "subprocess-exited-with-error" in said:
        last = re.findall(r"^Collecting (\S+)|^Processing (\S+)", said, re.MULTILINE)[-1:]
        raise InputError(
            f"{''.join(*last) or 'A package'} has no wheel for {where}, and pip cannot build it "
            "there. Name a version that has one in run.requirements, or set BASE_IMAGE to an image "
            "with a compiler."
        )
