"""The tables of recorder data in NTSB dockets: names, units, and what each state's words mean."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from rotorwatch.core.names import name_key
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings import exports
from rotorwatch.readers.recordings.log import Log, Target
from rotorwatch.readers.tables import Grid

_SIGNATURE = re.compile(
    rb'^"?DATA"?[,;\t ]*\n+"?Time\b|%N\(-?[\d.]+:|\bNUMBER\W{1,3}NUMBER\W{1,3}NUMBER\b',
    re.MULTILINE,
)
_NAMES = re.compile(rb"^(?=.*\bTime\b).*\n+\W?\(", re.MULTILINE | re.IGNORECASE)
_STATE = re.compile(r'(-?\d+\.?\d*):-?[\d.]+="([^"]*)"')
_CONTACT = {"air": 0, "inair": 0, "airborne": 0, "flight": 0, "gnd": 1, "ground": 1, "onground": 1}


def is_ntsb(content: bytes) -> bool:
    return exports.head_matches(_SIGNATURE, content)


def read_ntsb(content: bytes, settings: IngestSettings) -> Log:
    _, grid = exports.read_grid(exports.plain_text(content, settings), _NAMES, settings, {})
    own = {}
    for name, states in _take_states(grid).items():
        cells = pc.utf8_trim_whitespace(grid.cells[name].cast(pa.string()))
        places = pc.index_in(cells, pa.array(list(states)))
        codes = pc.coalesce(pa.array(list(states.values())).take(places), cells)
        grid.cells = grid.cells.set_column(grid.cells.column_names.index(name), name, codes)
        contact = {code: _CONTACT.get(name_key(word)) for word, code in states.items()}
        if set(contact.values()) == {0, 1} and len(contact) == 2:
            air, ground = (float(code) for code in sorted(contact, key=lambda c: contact[c] or 0))
            if air != ground:
                own[name] = Target("on_ground", "", 1 / (ground - air), air / (air - ground))
    return exports.export_log("ntsb", grid, settings, own)


def _take_states(grid: Grid) -> dict[str, dict[str, str]]:
    """Remove the third header row, if there is one. Returns each column's words and their codes."""
    if not grid.cells.num_rows:
        return {}
    row = {name: cell or "" for name, cell in grid.cells.slice(0, 1).to_pylist()[0].items()}
    if not any(cell.strip() == "NUMBER" or cell.startswith("%N(") for cell in row.values()):
        return {}
    grid.cells, grid.lines = grid.cells.slice(1), grid.lines[1:]
    return {
        name: {word.strip(): code for code, word in reversed(found)}
        for name, cell in row.items()
        if (found := _STATE.findall(cell))
    }
