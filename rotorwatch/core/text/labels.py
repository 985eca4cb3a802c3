"""Plain labels for the names that Rotorwatch gives its channels, figures and indicators.

A name from the user's own files is theirs, and is shown as they wrote it.
"""

import re
from functools import lru_cache

_UNITS = {
    "kt": "kt", "ft": "ft", "fpm": "ft/min", "deg": "°", "dps": "°/s", "pct": "%", "ms2": "m/s²",
    "f": "°F", "c": "°C", "psi": "psi", "g": "g", "v": "V", "a": "A", "gal": "gal", "mohm": "mΩ",
    "gph": "gal/h", "inhg": "inHg", "mah": "mAh",
}  # fmt: skip
_AS_SPELT = (
    "airspeed_kt ground_speed_kt altitude_ft vertical_speed_fpm collective_pct roll_deg pitch_deg "
    "air_temperature_c oil_pressure_psi oil_temperature_f fuel_flow_gph manifold_pressure_inhg "
    "torque_pct torque_split_pct rotor_speed_pct turbine_temperature_c gearbox_oil_temperature_c "
    "gearbox_oil_pressure tilt_deg attitude_error_deg yaw_rate_error_dps shock_g vibration_ms2 "
    "thrust_pct motor_demand_pct motor_gap_pct motor_lead_pct motor_spread_pct hover_offset_pct "
    "battery_resistance_mohm on_ground fuel_gal roll_rate_dps pitch_rate_dps yaw_rate_dps "
    "throttle_pct battery_remaining_pct battery_used_mah clipping_count baro_height_ft"
)
_WORDS = {
    "height_ft": "height above ground",
    "yaw_deg": "heading",
    "sink_fpm": "rate of descent",
    "touchdown_sink_fpm": "rate of descent at touchdown",
    "load_g": "load factor",
    "engine_rpm": "engine rpm",
    "fastest_engine_rpm": "fastest engine's rpm",
    "cht_f": "CHT",
    "egt_f": "EGT",
    "battery_v": "battery voltage",
    "battery_a": "battery current",
    "takeoff_battery_sag_v": "battery sag at takeoff",
    "vibration_metric_ms2": "vibration",
    "unasked_tilt_deg": "uncommanded tilt",
    "motor_pct": "motor output",
    "motor_twist_pct": "clockwise motors over the others",
    "lstm_ae": "LSTM auto-encoder",
    "pca": "PCA",
    "var_order": "VAR order",
    r"(cht|egt)_(\d+)_offset_f": "cylinder {1} {0} offset",
    r"(cht|egt)_(offset|swing)_f": "{0} {1}",
    r"egt_(\d+)_swing_f": "cylinder {0} EGT swing",
    r"motor_(\d+)_offset_pct": "motor {0} output offset",
    r"motor_(\d+)(?:_pct)?": "motor {0} output",
    r"accel_([xyz])_ms2": "acceleration along {0}",
    r"vibration_([xyz])_ms2": "vibration along {0}",
    r"temperature_at_(\d+)_pct_torque_c": "turbine temperature at {0}% torque",
}
_CONDITION_INDICATORS = {
    "RMS": "RMS", "CREST": "crest factor", "KURTOSIS": "kurtosis", "STD": "standard deviation",
    "ENERGY_RATIO": "energy ratio", "SIDEBAND_INDEX": "sideband index", "VAR_STD": "VAR residual",
    "SEPARATED_RMS": "separated RMS", "SEPARATED_PEAK": "separated peak",
    "SEPARATED_FM4": "separated FM4", "BPFO": "outer race BPFO", "BPFI": "inner race BPFI",
    "BSF": "rolling element BSF", "FTF": "cage FTF",
    **{name: name for name in ("SO1", "SO2", "GE2", "FM0", "FM4", "M6", "NA4", "NB4")},
}  # fmt: skip
_CODE = re.compile(
    r"(?<![\w/.=-])(?=[A-Za-z0-9]+(?:_|\.[A-Za-z])|pca)"  # no other plain word is one of our names
    r"[A-Za-z0-9]+(?:_[A-Za-z0-9]+)*(?:\.[A-Za-z]\w*)?(?![\w/=-])"
)


@lru_cache(maxsize=4096)
def _known(name: str) -> tuple[str, str] | None:
    """Its words and its unit."""
    series, at, regime = name.partition(" @ ")
    if at:
        inner = _known(series)
        return inner and (f"{inner[0]} @ {regime}", inner[1])
    indicator, _, sensor = name.partition(".")
    if indicator in _CONDITION_INDICATORS and re.fullmatch(r"[\w+-]+", sensor):
        return f"{_CONDITION_INDICATORS[indicator]} ({sensor})", ""
    start, _, rest = name.partition("_")
    if start in ("steady", "highest", "desired") and (inner := _known(rest)):
        return f"{start} {inner[0]}", inner[1]
    stem, _, suffix = name.rpartition("_")
    unit = _UNITS.get(suffix, "")
    if name in _AS_SPELT.split():
        return (stem if unit else name).replace("_", " "), unit
    for pattern, words in _WORDS.items():
        if found := re.fullmatch(pattern, name):
            parts = (part.upper() if part in ("cht", "egt") else part for part in found.groups())
            return words.format(*parts), unit
    return None


def label_of(name: str, unit: str | None = None, *, has_unit: bool = True) -> str:
    """For a title, an axis or a cell. ``unit`` is the file's, for a name that has none.

    >>> label_of("cht_1_offset_f"), label_of("BPFO.axial"), label_of("my_probe_a", "bar")
    ('Cylinder 1 CHT offset (°F)', 'Outer race BPFO (axial)', 'my_probe_a (bar)')
    """
    words, own_unit = name, ""
    if known := _known(name):
        words, own_unit = known[0][0].upper() + known[0][1:], known[1]
    shown = own_unit or unit
    return f"{words} ({shown})" if shown and has_unit and f"({shown})" not in words else words


def in_words(text: str) -> str:
    """A sentence, with each of our names in it as its words.

    >>> in_words("steady_cht_f rose; it needs height_ft. See flights/height_ft.csv")
    'Steady CHT rose; it needs height above ground. See flights/height_ft.csv'
    >>> label_of("FM4.axial on wheel"), in_words("FM4.axial on wheel")
    ('FM4.axial on wheel', 'FM4 (axial) on wheel')
    """

    def words(found: re.Match[str]) -> str:
        if not (known := _known(found[0])):
            return found[0]
        begins_sentence = found.start() == 0 or text[: found.start()].endswith(". ")
        return label_of(found[0], has_unit=False) if begins_sentence else known[0]

    return _CODE.sub(words, text)


def remark_in_words(remark: str) -> str:
    """A remark on a file. It keeps units, which it is often about, and the names that it quotes.

    >>> remark_in_words("it was assumed: 'Alt' as altitude_ft; column 'roll_deg' holds text")
    "it was assumed: 'Alt' as altitude (ft); column 'roll_deg' holds text"
    """

    def words(found: re.Match[str]) -> str:
        if not (known := _known(found[0])):
            return found[0]
        return f"{known[0]} ({known[1]})" if known[1] else known[0]

    return re.sub(rf"(?<!\w)'[^']*'|{_CODE.pattern}", words, remark)


def code_in_words(code: str) -> str:
    """
    >>> code_in_words("no_channel"), code_in_words("category_b")
    ('no channel', 'category B')
    """
    return re.sub(r"(?<=^category )[ab]$", lambda found: found[0].upper(), code.replace("_", " "))
