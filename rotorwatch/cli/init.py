"""``rotorwatch init``."""

import shlex
from argparse import Namespace
from pathlib import Path

from rotorwatch.core.files import write_atomically
from rotorwatch.core.fleet import FLEET_FILE
from rotorwatch.core.workspace import Workspace
from rotorwatch.ingest.inbox import TEMPLATE
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.settings.file import settings_template

_FLEET_TEMPLATE = """\
# What describes each aircraft type. Indicator thresholds need none of it.

# [types.s76.channels]              # the recorder's name = ours
# "Gear On Ground" = "on_ground"

# [types.s76.assemblies]            # maintenance on one reaches all its components
# "tail drive" = ["tail gearbox", "hanger bearing"]

# [types.s76.gearboxes.tail]
# sample_rate_hz = 25600
# sensors = { radial = 1, axial = 2 }                  # name = column of the raw file
# tachometer = { channel = 3, pulses_per_turn = 1 }
# shafts = { input = 1, output = "22/53" }
# gears.pinion = { shaft = "input", teeth = 22 }
# gears.wheel = { shaft = "output", teeth = 53 }

# [types.b737.systems.hydraulics]
# channels = ["n1_left", "oil_quantity_a", "pressure_a"]
# phases = ["climb", "cruise", "descent", "ground"]    # [] takes each recording whole

# [types.hexa.rotors]
# channels = ["roll_deg", "pitch_deg", "yaw_deg"]
"""


def init(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    inbox = workspace.root / "inbox"
    workspace.expectations_folder.mkdir(exist_ok=True)
    # The addresses of notifications hold passwords and tokens.
    _write_if_absent(workspace.settings_file, settings_template(), is_private=True)
    _write_if_absent(inbox / FLEET_FILE, _FLEET_TEMPLATE)
    for folder, kind in input_kinds().items():
        _write_if_absent(inbox / folder / TEMPLATE, ",".join(kind.template_columns) + "\n")
    is_here = workspace.root == Path.cwd().resolve()
    where = "" if is_here else f" --workspace {shlex.quote(str(given.workspace))}"
    print(f"Put your exports in the folders of {inbox}, then: rotorwatch run{where}")
    return 0


def _write_if_absent(path: Path, text: str, *, is_private: bool = False) -> None:
    if path.exists():
        print(f"kept   {path}")
        return
    write_atomically(path, text, is_private=is_private)
    print(f"wrote  {path}")
