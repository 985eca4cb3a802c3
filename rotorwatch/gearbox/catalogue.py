"""The gearboxes that ``fleet.toml`` describes. A mistake in one type spares the others."""

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.wording import listing
from rotorwatch.gearbox.description import Gearbox


class Catalogue:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.gearboxes: dict[str, dict[str, Gearbox]] = {}
        self.mistakes: dict[str, str] = {}
        """By type."""
        for type_name in fleet.types:
            try:
                described = fleet.named_tables(type_name, "gearboxes", Gearbox)
                _check_components(type_name, described)
                self.gearboxes[type_name] = described
            except ConfigurationError as error:
                self.mistakes[type_name] = str(error)

    def find(self, aircraft: str, name: str | None) -> tuple[str, Gearbox]:
        """The aircraft's gearbox of that name, or its only one. Raises ``InputError`` if none."""
        type_name = self.fleet.type_of(aircraft)
        if type_name in self.mistakes:
            raise InputError(self.mistakes[type_name])
        described = self.gearboxes.get(type_name)
        if not described:
            raise InputError(
                f"fleet.toml has no [types.{type_name}.gearboxes.NAME]; describe the gearbox, "
                "or give the aircraft's type in aircraft/"
            )
        found = [each for each in described if name is None or each.lower() == name.lower()]
        if len(found) != 1:
            choice = listing(described, 8)
            raise InputError(f"the manifest's column gearbox must name one of {choice}")
        return found[0], described[found[0]]


def _check_components(type_name: str, described: dict[str, Gearbox]) -> None:
    names = [name.lower() for name in described] + [
        gearbox.component(name, part).lower()
        for name, gearbox in described.items()
        for part in gearbox.parts
    ]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ConfigurationError(
            f"fleet.toml: types.{type_name}.gearboxes has two components called {twice[0]}"
        )
