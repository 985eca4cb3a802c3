"""The CSV that Airdata makes of a drone's flight record."""

import re

from rotorwatch.core.airframe import MULTICOPTER, Airframe
from rotorwatch.core.names import name_key
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings import exports
from rotorwatch.readers.recordings.log import Log, Target
from rotorwatch.readers.recordings.messages import Messages

_HEADER = re.compile(
    rb"^(?=.*\btime ?\(millisecond\))(?=.*datetime ?\(utc\))", re.IGNORECASE | re.MULTILINE
)
# Its "altitude" is above the sea for some drones, and above the takeoff for others.
_OWN = {
    "height_above_takeoff": Target("height_ft"),
    "ascent": Target("height_ft"),
    "altitude_above_seaLevel": Target("altitude_ft"),
    "speed": Target("ground_speed_kt"),
    "compass_heading": Target("yaw_deg"),
}


def is_airdata(content: bytes) -> bool:
    return exports.head_matches(_HEADER, content)


def read_airdata(content: bytes, settings: IngestSettings) -> Log:
    text = exports.plain_text(content, settings)
    _, grid = exports.read_grid(text, _HEADER, settings, {"time": "time_s"})
    grid.units["time_s"] = "ms"
    names = {name_key(name): name for name in grid.cells.column_names}
    log = exports.export_log("airdata", grid, settings, _OWN)
    log.airframe = Airframe(MULTICOPTER if "flycstate" in names else None, is_drone=True)
    exports.steady_dates(log.blocks[0])
    volts, amps, left = (names.get(key, "") for key in ("voltagev", "currenta", "batterypercent"))
    Messages(log.blocks).add_battery(volts, amps, "", left)
    return log
