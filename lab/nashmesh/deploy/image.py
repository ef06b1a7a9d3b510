"""What the images are built from: a Dockerfile, its requirements, and copies of the code.

There are two images. `services` runs an agent, the topology service or the coordinator. `lab` adds
the package that sees the whole game, for the containers that set a run up and check it. Both have
the minor version of the Python that runs this file, and its version of each package that is used.
"""

import hashlib
import os
import shutil
from importlib.metadata import requires
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Self

from packaging.requirements import Requirement

from nashmesh import __version__
from nashmesh.deploy.needs import Needs, needs_of
from nashmesh.deploy.pins import Pins, pins_for
from nashmesh.deploy.services import USER_ID
from nashmesh.errors import listing
from nashmesh.plan.plan import Plan
from nashmesh_core.problem.usercode import PYTHON

TARGETS = ("services", "lab")
MODULES = "modules"

_REQUIREMENTS, _HASHED = "requirements.txt", "hashed.txt"
_SERVICE_PACKAGES = [
    f"{part}/nashmesh_{part}" for part in ("core", "agent", "topology", "coordinator")
]
_LAB_PACKAGE = "lab/nashmesh"
# Only reports, sweeps and the reading of users' files need these, so no image has them.
_UNUSED_LIBRARIES = ("filelock", "jinja2", "matplotlib", "openpyxl")
_PYTHON_OF_A_CLONE = "3.13"
_NOT_CODE = shutil.ignore_patterns("__pycache__", ".*")


class Images(NamedTuple):
    python: str
    pins: Pins
    needs: Needs
    tag: str
    """The tag has a digest of all that goes into the images, so Compose reuses no stale one."""

    @classmethod
    def needed_by(cls, plan: Plan) -> Self:
        needs = needs_of(plan)
        pins = pins_for([*_own_libraries(), *needs.packages], needs.given)
        images = cls(PYTHON, pins, needs, "")
        digest = hashlib.sha256(repr((images.base, images.files())).encode())
        for root in [*map(_folder_of, [*_SERVICE_PACKAGES, _LAB_PACKAGE]), *needs.copied]:
            for file in [root, *sorted(root.rglob("*"))]:
                if file.is_file() and "__pycache__" not in file.parts:
                    digest.update(file.relative_to(root.parent).as_posix().encode())
                    digest.update(file.read_bytes())
        return images._replace(tag=f"{__version__}-py{PYTHON}-{digest.hexdigest()[:12]}")

    @classmethod
    def of_a_clone(cls) -> Self:
        """Return the images of the repository's own Compose file, which pin no exact versions.

        Someone who runs that file in a clone may have no Python to take versions from.
        """
        pins = Pins(_own_libraries(), [], [])
        return cls(_PYTHON_OF_A_CLONE, pins, Needs([], [], []), __version__)

    @property
    def base(self) -> str:
        return os.environ.get("BASE_IMAGE") or f"python:{self.python}-slim"

    def name(self, target: str, prefix: str = "${NASHMESH_IMAGE:-nashmesh}") -> str:
        return f"{prefix}-{target}:{self.tag}"

    def additions(self) -> list[str]:
        """Return a sentence that names the packages installed for the players' code, if any."""
        extra = [
            *self.needs.packages,
            *(line.split()[0] for line in self.needs.given if line[0] != "-"),
        ]
        return [f"The image also installs {listing(extra)}."] if extra else []

    def warnings(self) -> list[str]:
        copied, unpinned = listing([*map(str, self.needs.copied)]), listing(self.pins.unpinned)
        warnings = []
        if copied:
            warnings.append(f"The image has a copy of {copied}, which every agent can read.")
        if unpinned:
            warnings.append(
                f"To suit run.requirements, the image may have other versions of {unpinned}."
            )
        return warnings

    def files(self) -> dict[str, str]:
        """Return the text of the Dockerfile, .dockerignore and requirements, by file name."""
        files = {_REQUIREMENTS: ["# What the images install.", *self.pins.lines]}
        files |= {_HASHED: self.pins.hashed} if self.pins.hashed else {}
        kept = [*_SERVICE_PACKAGES, _LAB_PACKAGE, *files, *([MODULES] if self.needs.copied else [])]
        files[".dockerignore"] = [
            "# Only code goes into an image: no share, key or run.",
            *("*", *(f"!{name}" for name in kept), "**/__pycache__"),
        ]
        texts = {name: "".join(f"{line}\n" for line in lines) for name, lines in files.items()}
        return texts | {"Dockerfile": self._dockerfile()}

    def copy_code(self, destination: Path) -> None:
        """Copy the code in the repository's layout, so that the same Dockerfile suits a clone."""
        for package in [*_SERVICE_PACKAGES, _LAB_PACKAGE]:
            shutil.copytree(_folder_of(package), destination / package, ignore=_NOT_CODE)
        for path in self.needs.copied:
            (modules := destination / MODULES).mkdir(exist_ok=True)
            if path.is_dir():
                shutil.copytree(path, modules / path.name, ignore=_NOT_CODE, dirs_exist_ok=True)
            else:
                shutil.copyfile(path, modules / path.name)

    def _dockerfile(self) -> str:
        install = "RUN python3 -m pip install --no-cache-dir"
        # pip wants hashes for all of a file or for none, so hashed packages are installed first.
        steps = []
        if self.pins.hashed:
            steps += [f"COPY {_HASHED} /opt/", f"{install} --no-deps -r /opt/{_HASHED}"]
        steps += [f"COPY {_REQUIREMENTS} /opt/", f"{install} -r /opt/{_REQUIREMENTS}"]
        if self.needs.copied:
            steps.append(f"COPY {MODULES} /opt/nashmesh/")
        installing = "\n".join(steps)
        return f"""\
# Written by `nashmesh deploy`.
ARG BASE_IMAGE=python:{self.python}-slim

# What the agents run. It leaves out the lab, and with it every game, scenario and seed.
FROM ${{BASE_IMAGE}} AS services
ENV PYTHONPATH=/opt/nashmesh PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 PIP_BREAK_SYSTEM_PACKAGES=1
{installing}
{_copy(_SERVICE_PACKAGES)}
RUN install -d -o {USER_ID} -g {USER_ID} /data
USER {USER_ID}:{USER_ID}

# What deals the shares before a run, and checks the result after it.
FROM services AS lab
USER 0
{_copy([_LAB_PACKAGE])}
USER {USER_ID}:{USER_ID}
"""


def _own_libraries() -> list[str]:
    """Return what nashmesh needs on Linux. The only markers on those are for Windows."""
    declared = (Requirement(line) for line in requires("nashmesh") or [] if "extra ==" not in line)
    used = (library for library in declared if library.name not in _UNUSED_LIBRARIES)
    return sorted(f"{library.name}{library.specifier}" for library in used)


def _folder_of(package: str) -> Path:
    spec = find_spec(Path(package).name)
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent


def _copy(packages: list[str]) -> str:
    lines = [f"COPY {package} /opt/nashmesh/{Path(package).name}" for package in packages]
    # The root is read-only at run time, and a copy keeps the host's permissions.
    finish = "python3 -m compileall -q /opt/nashmesh/nashmesh* && chmod -R a+rX /opt/nashmesh"
    return "\n".join([*lines, f"RUN {finish}"])
