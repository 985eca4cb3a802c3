"""Names a damaged tooth, eccentricity, imbalance or misalignment from one acquisition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats, upper_median
from rotorwatch.gearbox.averaging import Average
from rotorwatch.gearbox.readings import Judgement, PartVerdict, Picture
from rotorwatch.gearbox.rotation import hann

FEWEST_TURNS = 4
_POINTS_PER_TOOTH = 16
_FEWEST_SECTORS = 16
_LEAST_BURST = 0.02
"""Of the whole average's RMS. Any gear's teeth differ by as much, however quiet the rest is."""
_MESH_HEARD, _MESH_RULES = 4, 20
"""Times the median order."""
_ECCENTRIC_SIDEBANDS = 0.25
"""Of the mesh tone, on each side: its amplitude swings by half in each turn."""
_SIDEBANDS_APART = 3
_STATED_SPEED_ERROR = 0.04
_SAMPLES_PER_TURN, _PADDING = 32, 6
_ORDERS_SHOWN = 10


class Burst(NamedTuple):
    """The roughest tooth of one turn."""

    ratio: float
    """Its RMS over that of the upper-quartile tooth."""
    place: float
    """In turns."""
    turn: Floats
    """The difference signal, over the RMS of that upper-quartile tooth."""

    @classmethod
    def of(cls, turn: Floats, teeth: int, whole_rms: float = 0) -> "Burst":
        """A rattling or eccentric gear is rough for a good part of a turn, and raises the quartile.

        >>> turn = np.ones(160)
        >>> turn[40:50] = 5
        >>> Burst.of(turn, 16)[:2]
        (5.0, 0.28125)
        """
        width = max(len(turn) // max(teeth, _FEWEST_SECTORS), 1)
        running = np.r_[0, np.square(np.r_[turn, turn[: width - 1]]).cumsum()]
        powers = (running[width:] - running[:-width]) / width
        usual = max(
            float(np.sqrt(np.sort(powers)[3 * len(powers) // 4])), _LEAST_BURST * whole_rms, 1e-300
        )
        at = int(powers.argmax())
        return cls(float(np.sqrt(powers[at])) / usual, (at + width / 2) / len(turn), turn / usual)

    def is_with(self, other: "Burst", teeth: int) -> bool:
        return abs((self.place - other.place + 0.5) % 1 - 0.5) * min(teeth, _FEWEST_SECTORS) <= 1

    def picture(self, sensor: str, teeth: int) -> Picture:
        """Centred on the burst, since a tooth's number changes from one acquisition to the next."""
        points = len(self.turn)
        centred = np.roll(self.turn, points // 2 - round(self.place * points))
        return Picture.of("teeth", f"sensor {sensor}", centred, teeth / points, start=-teeth / 2)


def bursts(average: Average, difference: Average, teeth: int) -> list[Burst]:
    """One for each sensor."""
    points = fft.next_fast_len(max(_POINTS_PER_TOOTH * teeth, 2 * average.highest_order + 2), True)
    pairs = zip(difference.signal(points), average.rms.tolist(), strict=True)
    return [Burst.of(turn, teeth, whole) for turn, whole in pairs]


def tooth_verdict(
    component: str, gear: str, sensor: str, burst: Burst, limit: float
) -> PartVerdict:
    verdict = PartVerdict(component, "nothing stands out", "tooth", burst.ratio / limit, sensor)
    if burst.ratio < limit:
        return verdict
    return verdict._replace(
        answer="defect",
        headline=f"A damaged tooth on {gear}",
        detail=f"Once in each turn, always at the same tooth, sensor {sensor} feels a knock "
        f"{burst.ratio:.1f} times as strong as at the other teeth.",
    )


def is_mesh_heard(average: Average, teeth: int, reach: int = 0) -> bool:
    """Whether a sensor's average holds a mesh harmonic, or a line within ``reach`` of one."""
    is_mesh = average.regular_orders([teeth], sidebands=reach)
    amplitudes = average.amplitudes
    return bool((amplitudes[:, is_mesh].max(axis=1) > _MESH_HEARD * upper_median(amplitudes)).any())


def eccentricity(
    component: str, gear: str, sensors: Sequence[str], average: Average, teeth: int
) -> Judgement | None:
    """A gear that runs out swells its mesh tone once a turn: one pair of sidebands, and no more."""
    amplitudes = average.amplitudes
    harmonics = np.arange(teeth, min(3 * teeth, average.highest_order - 3) + 1, teeth)
    if not len(harmonics):
        return None
    found = []
    for sensor, own, median in zip(sensors, amplitudes, upper_median(amplitudes), strict=True):
        mesh = int(harmonics[own[harmonics].argmax()])
        pair, further = own[[mesh - 1, mesh + 1]], own[mesh + np.array([-3, -2, 2, 3])]
        if own[mesh] > _MESH_RULES * median and pair.min() > _SIDEBANDS_APART * further.mean():
            found.append((float(pair.min() / own[mesh]), sensor, mesh, own))
    if not found:
        return None
    share, sensor, mesh, own = max(found, key=lambda each: each[0])
    if share < _ECCENTRIC_SIDEBANDS:
        return None
    detail = (
        f"Its mesh tone swells and fades once in each turn: at sensor {sensor} the sidebands on "
        f"both sides are at least {share:.0%} of the tone."
    )
    strength, headline = share / _ECCENTRIC_SIDEBANDS, f"Eccentricity of {gear}"
    verdict = PartVerdict(component, "defect", "eccentricity", strength, sensor, detail, headline)
    first = max(mesh - _ORDERS_SHOWN, 1)
    shown = own[first : mesh + _ORDERS_SHOWN + 1] / own[mesh]
    marks = [(float(mesh), "mesh")]
    return [verdict], Picture.of("orders", f"sensor {sensor}", shown, 1, start=first, marks=marks)


def low_orders_near(signals: Floats, turns_per_sample: float) -> Floats:
    """A shaft's first orders, shape (sensors, orders from 0), when its speed is only stated.

    An average would cancel them if the speed were a little off.
    """
    pooled = max(int(1 / (turns_per_sample * _SAMPLES_PER_TURN)), 1)
    points = signals.shape[1] // pooled
    slow = signals[:, : points * pooled].reshape(len(signals), points, pooled) @ np.ones(pooled)
    window, size = hann(points), fft.next_fast_len(_PADDING * points, real=True)
    spectrum = np.abs(fft.rfft(slow * window, size)) * (2 / pooled / window.sum())
    orders = np.zeros((len(signals), _ORDERS_SHOWN + 1))
    for order in range(1, _ORDERS_SHOWN + 1):
        centre = order * turns_per_sample * pooled * size
        low, high = (round(centre * (1 + side * _STATED_SPEED_ERROR)) for side in (-1, 1))
        orders[:, order] = spectrum[:, low : high + 1].max(axis=1, initial=0)
    return orders


def judge_shaft(
    component: str, shaft: str, sensors: Sequence[str], orders: Floats, levels: Floats
) -> Judgement:
    """Acceleration favours high frequencies, so in a healthy machine the first orders are a small
    part of it. They are named when they outweigh all the rest. ``levels`` are the sensors' RMS.
    """
    powers = np.square(orders[:, 1:3]).sum(axis=1) / 2
    ratios = np.sqrt(powers / np.maximum(levels**2 - powers, 1e-4 * levels**2))
    row = int(ratios.argmax())
    sensor, own, strength = sensors[row], orders[row], float(ratios[row])
    defect, often = ("imbalance", "once") if own[1] >= own[2] else ("misalignment", "twice")
    verdict = PartVerdict(component, "nothing stands out", defect, strength, sensor)
    if not strength >= 1:
        return [verdict], None
    detail = (
        f"It shakes {often} in each turn: at sensor {sensor} its first two orders are "
        f"{strength:.1f} times as strong as all the other vibration together."
    )
    headline = f"{defect.capitalize()} of {shaft}"
    shown = own[1 : _ORDERS_SHOWN + 1] / own[1:3].max()
    picture = Picture.of("orders", f"sensor {sensor}", shown, 1, start=1)
    return [verdict._replace(answer="defect", detail=detail, headline=headline)], picture
