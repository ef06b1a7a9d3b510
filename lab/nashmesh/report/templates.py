"""Fills in the Jinja templates in `web/`, which make the report and the live page."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from nashmesh import __version__


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "web"), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(version=__version__, **values)
