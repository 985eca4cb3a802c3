"""Where each motor is on the standard multicopter frames, and which way it turns."""

from rotorwatch.core.airframe import Motor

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


def motors_of(frame: str) -> tuple[Motor, ...]:
    """None for a frame that is not a standard one.

    >>> motors_of("Quad X")[0]
    Motor(number=1, bearing_deg=45.0, is_clockwise=False)
    """
    return tuple(
        Motor(number, float(text.rstrip("ac")), {"c": True, "a": False}.get(text[-1]))
        for number, text in enumerate(_LAYOUTS.get(frame, "").split(), start=1)
    )
