"""What the autopilot logs share: streams of messages, the standard frames, and our channels."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from rotorwatch.core.airframe import Motor
from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.core.channel_table import sources_of
from rotorwatch.core.units import factor, unit_of
from rotorwatch.readers.recordings.log import Block, Column, Log

# Motor 1 first: degrees clockwise from the nose, then "c" for clockwise or "a" for anticlockwise.
# ArduPilot and PX4 number the frames that they share alike.
_LAYOUTS = {
    "Tri": "60 -60 180",
    "Quad +": "90a -90a 0c 180c",
    "Quad + reversed": "90c -90c 0a 180a",
    "Quad X": "45a -135a -45c 135c",
    "Quad V": "45a -135a -45c 135c",
    "Quad H": "45c -135c -45a 135a",
    "Quad Betaflight X": "135c 45a -135a -45c",
    "Quad Betaflight X reversed": "135a 45c -135c -45a",
    "Quad DJI X": "45a -45c -135a 135c",
    "Quad clockwise X": "45a 135c -135a -45c",
    "Quad Y4": "45a 180c 180a -45c",
    "Hexa +": "0c 180a -120c 60a -60a 120c",
    "Hexa X": "90c -90a -30c 150a 30a -150c",
    "Hexa H": "90c -90a -45c 135a 45a -135c",
    "Hexa DJI X": "30a -30c -90a -150c 150a 90c",
    "Hexa clockwise X": "30a 90c 150a -150c -90a -30c",
    "Y6 A": "60a -60c -60a 180c 60c 180a",
    "Y6 B": "60c 60a 180c 180a -60c -60a",
    "Y6 F": "180a 60a -60a 180c 60c -60c",
    "Octa +": "0c 180c 45a 135a -45a -135a -90c 90c",
    "Octa X": "22.5c -157.5c 67.5a 157.5a -22.5a -112.5a -67.5c 112.5c",
    "Octa H": "45c -135c 72a 135a -45a -108a -72c 108c",
    "Octa DJI X": "22.5a -22.5c -67.5a -112.5c -157.5a 157.5c 112.5a 67.5c",
    "Octa clockwise X": "22.5a 67.5c 112.5a 157.5c -157.5a -112.5c -67.5a -22.5c",
    "OctaQuad +": "0a -90c 180a 90c -90a 0c 90a 180c",
    "OctaQuad X": "45a -45c -135a 135c -45a 45c 135a -135c",
    "OctaQuad V": "45a -45c -135a 135c -45a 45c 135a -135c",
    "OctaQuad H": "45c -45a -135c 135a -45c 45a 135c -135a",
    "OctaQuad clockwise X": "45a 45c 135c 135a -135a -135c -45c -45a",
    "OctaQuad Betaflight X": "135c 45a -135a -45c 135a 45c -135c -45a",
    "OctaQuad Betaflight X reversed": "135a 45c -135c -45a 135c 45a -135a -45c",
    "Deca +": "0a 36c 72a 108c 144a 180c -144a -108c -72a -36c",
    "Deca X": "18a 54c 90a 126c 162a -162c -126a -90c -54a -18c",
    "DodecaHexa +": "0a 0c 60c 60a 120a 120c 180c 180a -120a -120c -60c -60a",
    "DodecaHexa X": "30a 30c 90c 90a 150a 150c -150c -150a -90a -90c -30c -30a",
}
MOTOR_COUNTS = {name.split()[0]: len(layout.split()) for name, layout in _LAYOUTS.items()}

BOOT_SPACING_S = 1e6
"""Each boot is moved this much later than the last, so that it becomes a recording of its own."""
_MAX_DISORDER_S = 5
_MAX_REBOOTS = 1000
MAX_INSTANCES = 32
# What a battery's voltage reads with no sensor, or on USB power alone.
_NO_BATTERY_V = 1


def motors_of(frame: str) -> tuple[Motor, ...]:
    """None for a frame that is not a standard one.

    >>> motors_of("Quad X")[0]
    Motor(number=1, bearing_deg=45.0, is_clockwise=False)
    """
    return tuple(
        Motor(number, float(text.rstrip("ac")), {"c": True, "a": False}.get(text[-1]))
        for number, text in enumerate(_LAYOUTS.get(frame, "").split(), start=1)
    )


def message_block(
    name: str, seconds: Floats, fields: Mapping[str, np.ndarray], field_units: Mapping[str, str]
) -> Block:
    """One type of message, with a channel ``NAME.FIELD`` for each field."""
    columns = {}
    for field, raw in fields.items():
        with np.errstate(invalid="ignore"):  # a signalling NaN
            values = raw.astype(float)
        values[np.isinf(values)] = np.nan
        channel = f"{name}.{field}"
        columns[channel] = Column(values, channel, field_units.get(field, ""))
    return Block(seconds, columns, np.arange(1, len(seconds) + 1), name)


def commonest_instances(name: str, instances: np.ndarray, log: Log) -> np.ndarray:
    """Those of one type of message that are read. The messages of the rest are noted as lost."""
    found, sizes = np.unique(instances, return_counts=True)
    kept = np.sort(found[np.argsort(-sizes)[:MAX_INSTANCES]])
    reason = f"only the {MAX_INSTANCES} commonest instances of a message are read"
    log.lose(name, np.flatnonzero(~np.isin(instances, kept)) + 1, reason, is_harmless=True)
    return kept


def drop_messages(block: Block, is_dropped: Bools, reason: str, log: Log) -> Block:
    if not is_dropped.any():
        return block
    log.lose(block.part, block.lines[is_dropped], reason, is_harmless=True)
    return block.take(~is_dropped)


def out_of_sequence(seconds: Floats) -> Bools:
    """Messages whose time is far from those around them, which is how damage shows.

    >>> out_of_sequence(np.array([0.0, 1, 900, 3, 4, 60, 61])).nonzero()[0].tolist()
    [2]
    """
    is_back = np.diff(seconds) < -_MAX_DISORDER_S
    if not is_back.any():
        return np.zeros(len(seconds), dtype=bool)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(seconds, 2, mode="reflect"), 5)
    is_far = np.abs(seconds - np.median(nearby, axis=1)) > _MAX_DISORDER_S
    return is_far & (np.r_[is_back, False] | np.r_[False, is_back])


def reboot_rows(seconds: Floats) -> Ints:
    """The messages at which time starts again."""
    rows = []
    for row in np.flatnonzero(np.diff(seconds) < -_MAX_DISORDER_S)[:_MAX_REBOOTS] + 1:
        # After a damaged time the clock goes on from where it was.
        before, after = seconds[max(row - 20, 0) : row], seconds[row : row + 20]
        if min(len(before), len(after)) == 20 and np.median(after) < np.median(before):
            rows.append(row)
    return np.array(rows, dtype=int)


class Messages:
    """Finds the fields of a log's messages, and adds our channels beside them."""

    def __init__(self, blocks: Iterable[Block], recorder: str = "") -> None:
        """``recorder`` is the format's name in ``channels.toml``."""
        self._known = sources_of(recorder)
        self._sources = self._known | sources_of(recorder, are_inputs=True)
        self._blocks = {name: block for block in blocks if len(block) for name in block.columns}

    def __contains__(self, name: str) -> bool:
        return name in self._blocks

    def first(self, *names: str) -> str | None:
        """The first of these channels that has any reading."""
        present = (name for name in names if name in self._blocks)
        return next((name for name in present if not np.isnan(self.values(name)).all()), None)

    def fastest(self, *names: str) -> str | None:
        """Of these channels, the one with the most readings."""
        return max(filter(self.first, names), key=lambda name: len(self.block(name)), default=None)

    def starting(self, prefix: str) -> str | None:
        """The first channel whose name starts so, as one does that is followed by its unit."""
        return self.first(*(name for name in self._blocks if name.startswith(prefix)))

    def unit(self, name: str) -> str:
        return self._blocks[name].columns[name].unit

    def moves(self, name: str) -> bool:
        return bool(np.nanmax(self.values(name)) > np.nanmin(self.values(name)))

    def block(self, name: str) -> Block:
        return self._blocks[name]

    def values(self, name: str) -> Floats:
        return self._blocks[name].columns[name].values

    def add(self, ours: str, beside: str, values: Floats, unit: str = "", source: str = "") -> None:
        """Add a channel, given in ``unit``, at the times of the channel ``beside``."""
        our_unit = unit_of(ours)
        values = values * (factor(unit, our_unit) or 1)
        self._blocks[ours] = self._blocks[beside]
        self._blocks[ours].columns[ours] = Column(values, source or beside, our_unit or unit, unit)

    def read(self, ours: str) -> tuple[str, Floats, str] | None:
        """The best source that the log has for a channel: its name, values and unit.

        A unit that the log declares outranks the one that ``channels.toml`` assumes.
        """
        for source in self._sources.get(ours, ()):
            if self.first(source.name):
                declared = self.unit(source.name)
                unit = declared if factor(declared, source.unit) else source.unit
                return source.name, source.scale * self.values(source.name), unit
        return None

    def copy(self, ours: str) -> None:
        """Add a channel from its best source, unless it is there."""
        if ours not in self._blocks and (found := self.read(ours)):
            name, values, unit = found
            if ours.endswith("_ms2"):
                values, unit = values * (factor(unit, "m/s²") or 1), "m/s²"
            self.add(ours, name, values, unit)

    def copy_known(self) -> None:
        for ours in self._known:
            self.copy(ours)

    def declare(self, name: str, unit: str) -> None:
        """Give a field the unit that the log does not."""
        if name in self._blocks and not self.unit(name):
            columns = self._blocks[name].columns
            columns[name] = replace(columns[name], unit=unit)

    def add_angles(self, field: str, prefix: str = "") -> None:
        """Roll, pitch and yaw from the quaternion in ``field[0]`` to ``field[3]``."""
        parts = [f"{field}[{at}]" for at in range(4)]
        if not all(map(self.first, parts)):
            return
        quaternion = np.array([self.values(part) for part in parts])
        norm = np.sqrt((quaternion**2).sum(axis=0))
        w, x, y, z = quaternion / np.where(np.abs(norm - 1) < 0.1, norm, np.nan)
        angles = {
            "roll_deg": np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            "pitch_deg": np.arcsin(np.clip(2 * (w * y - z * x), -1, 1)),
            "yaw_deg": np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        }
        for name, values in angles.items() if not np.isnan(w).all() else ():
            self.add(prefix + name, parts[0], values, "rad", field)

    def add_state(self, ours: str, source: str, times_s: Floats, states: Floats) -> None:
        """A state logged only when it changes is given at the rate of the attitude.

        Interpolating between its own samples would have the aircraft half on the ground.
        """
        beside = self.first("roll_deg", source) or source
        self.add(ours, beside, _held(times_s, states, self.block(beside).seconds), "", source)

    def add_battery(
        self, volts: str, amps: str, used: str, remaining: str, *, scales: tuple[float, ...] = ()
    ) -> None:
        """``scales`` give V, A, mAh and %. With no sensor a field reads 0, or -1, throughout."""
        sources = {
            "battery_v": (volts, "V"),
            "battery_a": (amps, "A"),
            "battery_used_mah": (used, "mAh"),
            "battery_remaining_pct": (remaining, "%"),
        }
        for (ours, (name, unit)), scale in zip(
            sources.items(), (*scales, 1, 1, 1, 1), strict=False
        ):
            least = _NO_BATTERY_V if ours == "battery_v" else 0
            if self.first(name) and np.nanmax(values := self.values(name) * scale) > least:
                self.add(ours, name, np.where(self.values(name) == -1, np.nan, values), unit)
            elif name in self and ours in ("battery_v", "battery_a"):  # the rest come from these
                return

    def add_heights(self) -> None:
        """The estimator's and the barometer's, above the last place where the aircraft stood."""
        for ours in ("height_ft", "baro_height_ft"):
            if not (found := self.read(ours)):
                continue
            source, up, unit = found
            is_read = ~np.isnan(up)
            # An estimate starts from its origin, and a barometer may from the sea.
            ground = np.full(len(up), 0 if ours == "height_ft" else up[is_read][0], dtype=float)
            if self.first("on_ground"):
                times_s, states = self.block("on_ground").seconds, self.values("on_ground")
                is_standing = _held(times_s, states, self.block(source).seconds) > 0.5
                rows = np.where(is_standing & is_read, np.arange(len(up)), -1)
                last = np.maximum.accumulate(rows)
                ground = np.where(last >= 0, up[last], ground)
            self.add(ours, source, up - ground, unit)


def _held(times_s: Floats, states: Floats, at_s: Floats) -> Floats:
    order = np.argsort(times_s, kind="stable")
    return states[order][np.maximum(np.searchsorted(times_s[order], at_s, side="right") - 1, 0)]
