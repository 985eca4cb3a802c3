"""HTML templates, in which every value is escaped."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


@cache
def environment(package: str) -> Environment:
    """The package's own templates, and the page that they all extend."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("rotorwatch.core")]),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(template: str, /, **values: Any) -> str:
    """``template`` is a package and a file, such as ``report/chart.html``."""
    package, _, name = template.partition("/")
    return environment(f"rotorwatch.{package}").get_template(name).render(**values)
