"""Reads the limits that apply to each series."""

from collections import defaultdict
from collections.abc import Callable

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.limits import Limit, applying
from rotorwatch.core.names import COMPONENT, split_regime
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import stored_naming


class StatedLimits:
    def __init__(self, warehouse: Warehouse) -> None:
        self._naming = stored_naming(warehouse)
        self._rows: dict[str, dict[tuple[str | None, str, str | None], list[Limit]]] = {}
        for owner, component, name, regime, *limit in warehouse.execute(
            "subjects.limits"
        ).fetchall():
            own = self._rows.setdefault(self._key(component), defaultdict(list))
            indicator, named = split_regime(name)
            own[owner, indicator, regime or named].append(Limit(*limit))

    def of(self, type_name: str, component: str, series: str) -> tuple[Limit, ...]:
        """A regime's own come before those for all regimes, and then a type's own."""
        if not (own := self._rows.get(self._key(component))):
            return ()
        indicator, regime = split_regime(series.lower())
        return applying(
            own.get((owner, indicator, each), ())
            for each in dict.fromkeys([regime, None])
            for owner in (type_name, None)
        )

    def on(self, fleet: Fleet) -> Callable[[str, str, str], tuple[Limit, ...]]:
        """As ``of``, for an aircraft in place of its type."""
        return lambda aircraft, *series: self.of(fleet.type_of(aircraft), *series)

    def _key(self, component: str) -> str:
        return self._naming.identify(COMPONENT, component)[0]
