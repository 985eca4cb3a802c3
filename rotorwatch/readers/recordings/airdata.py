"""The CSV that Airdata makes of a drone's flight record."""

import re

from rotorwatch.core.airframe import MULTICOPTER, Airframe
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings import exports
from rotorwatch.readers.recordings.log import Log, Target
from rotorwatch.readers.recordings.messages import Messages

_HEADER = re.compile(rb"time ?\(millisecond\).{1,5}datetime ?\(utc\)", re.IGNORECASE)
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
    is_dji = "flycState" in grid.cells.column_names
    log = exports.export_log("airdata", grid, settings, _OWN)
    log.airframe = Airframe(MULTICOPTER if is_dji else None, is_drone=True)
    exports.steady_dates(log.blocks[0])
    Messages(log.blocks).add_battery("voltage(v)", "current(A)", "", "battery_percent")
    return log
