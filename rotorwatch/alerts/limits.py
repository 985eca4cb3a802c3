"""Keeps the limits that an alert has been past, to say so when one of them is corrected."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple

from rotorwatch.core.limits import Limit
from rotorwatch.core.outcome import Finding
from rotorwatch.core.text.wording import listing

InForce = Callable[[str, str, str], Sequence[Limit]]
"""From an aircraft, a component and an indicator to today's limits."""


def with_limits_of(findings: Iterable[Finding], earlier: str) -> str:
    """As ``Alert.limits``."""
    passed = [[f.subject, f.indicators[0], *astuple(f.limit)] for f in findings if f.limit]
    rows = dict.fromkeys(map(tuple, [*json.loads(earlier), *passed]))
    return json.dumps(list(rows), ensure_ascii=False)


def corrections(aircraft: str, limits: str, in_force: InForce) -> list[str]:
    """A sentence for each of ``Alert.limits`` that no longer stands."""
    said = []
    for component, indicator, *stated in json.loads(limits):
        then, now = Limit(*stated), in_force(aircraft, component, indicator)
        if not any(_is_same(then, each) for each in now):
            change = f"corrected, to {listing(f'the {each}' for each in now)}" if now else "removed"
            said.append(f"The limit that raised it, the {then} on {indicator}, has been {change}.")
    return said


def _is_same(then: Limit, now: Limit) -> bool:
    """An earlier release kept only six digits of a limit, and not its level."""
    is_value_same = f"{then.value:.6g}" == f"{now.value:.6g}"
    return is_value_same and then.level in (None, now.level) and now.side in (None, then.side)
