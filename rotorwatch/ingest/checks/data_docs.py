"""Publishes check results as Great Expectations Data Docs that open offline.

The stock pages load scripts, styles and a logo from the internet and put data values into the
HTML unescaped. So values are escaped before rendering, and only the page's content is kept.
"""

import html
from collections.abc import Sequence
from copy import copy
from functools import cache
from pathlib import Path
from typing import Any

import nh3
from markupsafe import Markup

from rotorwatch.core.files import safe_name, write_atomically
from rotorwatch.core.text.labels import remark_in_words
from rotorwatch.core.text.templating import render
from rotorwatch.ingest.checks.checker import CheckResult, Validation
from rotorwatch.warehouse.connection import Warehouse

SENSORS_PAGE = "Sensors across the fleet"
_MAX_VALIDATIONS_ON_A_PAGE = 5
_TAGS = {"div", "span", "p", "br", "h5", "h6", "table", "thead", "tbody", "tr", "th", "td", "i"}


class DataDocs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._passing: dict[tuple[str, ...], Markup] = {}

    def add(self, title: str, validations: Sequence[Validation]) -> None:
        """Write the page for one file, over that of its earlier version."""
        page = self._folder / _page_name(title)
        if not validations:
            page.unlink(missing_ok=True)
            return
        worst_first = sorted(validations, key=lambda validation: validation.has_passed)
        shown = worst_first[:_MAX_VALIDATIONS_ON_A_PAGE]
        bodies = [self._body(validation) for validation in shown]
        write_atomically(page, render("ingest/data_docs_page.html", title=title, bodies=bodies))

    def write_index(self, warehouse: Warehouse) -> None:
        def link(title: str) -> str | None:
            return _page_name(title) if (self._folder / _page_name(title)).exists() else None

        files = [
            row | {"page": link(row["path"]), "notes": remark_in_words(row["notes"] or "")}
            for row in warehouse.records("files.check_overview")
        ]
        index = render("ingest/data_docs_index.html", files=files, sensors_page=link(SENSORS_PAGE))
        write_atomically(self._folder / "index.html", index)

    def _body(self, validation: Validation) -> Markup:
        if not validation.has_passed:
            return self._render(validation)
        # Pages on which everything passes say the same, and are drawn once.
        key = (validation.kind, *(_shown(result) for result in validation.results))
        if key not in self._passing:
            self._passing[key] = self._render(validation)
        return self._passing[key]

    def _render(self, validation: Validation) -> Markup:
        import great_expectations
        from great_expectations.core import ExpectationSuiteValidationResult, RunIdentifier
        from great_expectations.render.renderer import ValidationResultsPageRenderer

        results = [
            copy(result.document) for result in validation.results if result.document is not None
        ]
        for result in results:
            result.result = _escaped(result.result)
        passed = sum(bool(result.success) for result in results)
        document = ExpectationSuiteValidationResult(
            success=validation.has_passed,
            results=results,
            suite_name=validation.kind,
            statistics={
                "evaluated_expectations": len(results),
                "successful_expectations": passed,
                "unsuccessful_expectations": len(results) - passed,
                "success_percent": 100 * passed / max(len(results), 1),
            },
            meta={
                "run_id": RunIdentifier("ingest"),
                "great_expectations_version": great_expectations.__version__,
            },
        )
        page = _view().render(ValidationResultsPageRenderer().render(document))
        content = page[page.index('<div id="section-1"') : page.rfind("<footer")]
        return Markup(nh3.clean(content, tags=_TAGS, attributes={"*": {"class", "hidden"}}))


@cache
def _view() -> Any:
    from great_expectations.render.view import DefaultJinjaPageView

    return DefaultJinjaPageView()


def _shown(result: CheckResult) -> str:
    figures = {} if result.document is None else result.document.result
    return f"{result.outcome} {result.observed} {figures.get('unexpected_percent')}"


def _page_name(title: str) -> str:
    return f"validations/{safe_name(title)}.html"


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_escaped(item) for item in value]
    return html.escape(value) if isinstance(value, str) else value
