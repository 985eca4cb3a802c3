"""Names a damaged tooth, eccentricity, imbalance or misalignment from one acquisition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from rotorwatch.core.arrays import Floats, upper_median
from rotorwatch.gearbox.averaging import Average
from rotorwatch.gearbox.readings import NEARER, Judgement, PartVerdict, Picture

FEWEST_TURNS = 4
_POINTS_PER_TOOTH = 16
_FEWEST_SECTORS = 16
_LEAST_BURST = 0.02
"""Of the whole average's RMS. Any gear's teeth differ by as much, however quiet the rest is."""
_MESH_HEARD, _MESH_RULES = 4, 20
"""Times the median order."""
_ECCENTRIC_SIDEBANDS = 0.25
"""Of the mesh tone, on each side: its amplitude swings by half in each turn."""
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

    def recurs(self, times: int, teeth: int) -> bool:
        """Whether it comes so many times in the turn, evenly spaced and about as strongly."""
        points = len(self.turn)
        width = max(points // max(teeth, _FEWEST_SECTORS), 1)
        starts = np.rint((self.place + np.arange(times) / times) * points - width / 2).astype(int)
        stretches = self.turn.take(starts[:, None] + np.arange(width), mode="wrap")
        return times > 1 and np.square(stretches).mean(axis=1).min() * NEARER**2 >= self.ratio**2

    def picture(self, sensor: str, teeth: int) -> Picture:
        """Centred on the burst, since a tooth's number changes from one acquisition to the next."""
        points = len(self.turn)
        centred = np.roll(self.turn, points // 2 - round(self.place * points))
        step, marks = teeth / points, [(0.0, "roughest tooth")]
        return Picture.of("teeth", f"sensor {sensor}", centred, step, start=-teeth / 2, marks=marks)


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
        detail=f"Once in each turn, always at the same tooth, sensor {sensor} shows an impact "
        f"{burst.ratio:.1f} times as strong as at the other teeth.",
    )


def is_mesh_heard(average: Average, teeth: int, reach: int = 0) -> bool:
    """Whether a sensor's average holds a mesh harmonic, or a line within ``reach`` of one."""
    is_mesh = average.regular_orders([teeth], sidebands=reach)
    amplitudes = average.amplitudes
    return bool((amplitudes[:, is_mesh].max(axis=1) > _MESH_HEARD * upper_median(amplitudes)).any())


def eccentricity(
    component: str,
    gear: str,
    sensors: Sequence[str],
    averages: tuple[Average, Average],
    teeth: int,
    shaft_hz: float,
) -> Judgement | None:
    """A gear that runs out swells its mesh tone once a turn: one pair of sidebands, and no more.

    ``averages`` are the whole and the residual. The swell is at the source, so every sensor that
    hears the mesh has it. One sensor alone may sit where the casing mutes the tone.
    """
    whole, residual = averages
    amplitudes = whole.amplitudes
    harmonics = np.arange(teeth, min(3 * teeth, whole.highest_order - 1) + 1, teeth)
    tones = amplitudes[:, harmonics]
    loudness = tones.max(axis=1, initial=0) / upper_median(amplitudes)
    if not loudness.max() > _MESH_RULES:
        return None
    pairs = np.linalg.norm(
        np.minimum(amplitudes[:, harmonics - 1], amplitudes[:, harmonics + 1]), axis=1
    )
    share = float((pairs / np.linalg.norm(tones, axis=1))[loudness > _MESH_HEARD].min())
    row = int(loudness.argmax())
    is_most_of_residual = 2 * pairs[row] ** 2 > residual.rms[row] ** 2
    if share < _ECCENTRIC_SIDEBANDS or not is_most_of_residual:
        return None
    detail = (
        "Its mesh tone is modulated once in each turn: at every sensor that picks it up, the "
        f"sidebands on both sides are at least {share:.0%} of the tone."
    )
    strength, headline = share / _ECCENTRIC_SIDEBANDS, f"Eccentricity of {gear}"
    sensor, own, mesh = sensors[row], amplitudes[row], int(harmonics[tones[row].argmax()])
    marks = [(mesh - 1.0, "-1"), (float(mesh), "mesh"), (mesh + 1.0, "+1")]
    verdict = PartVerdict(component, "defect", "eccentricity", strength, sensor, detail, headline)
    verdict = verdict._replace(lines_hz=tuple(order * shaft_hz for order, _ in marks))
    first = max(mesh - _ORDERS_SHOWN, 1)
    shown = own[first : mesh + _ORDERS_SHOWN + 1] / own[mesh]
    return [verdict], Picture.of("orders", f"sensor {sensor}", shown, 1, start=first, marks=marks)


def low_orders_near(signals: Floats, turns_per_sample: float) -> Floats:
    """A shaft's first orders, shape (sensors, orders from 0), when its speed is only stated.

    An average would cancel them if the speed were a little off.
    """
    pooled = max(int(1 / (turns_per_sample * _SAMPLES_PER_TURN)), 1)
    points = signals.shape[1] // pooled
    slow = signals[:, : points * pooled].reshape(len(signals), points, pooled) @ np.ones(pooled)
    window, size = np.hanning(points), fft.next_fast_len(_PADDING * points, real=True)
    spectrum = np.abs(fft.rfft(slow * window, size)) * (2 / pooled / window.sum())
    orders = np.zeros((len(signals), _ORDERS_SHOWN + 1))
    for order in range(1, _ORDERS_SHOWN + 1):
        centre = order * turns_per_sample * pooled * size
        low, high = (round(centre * (1 + side * _STATED_SPEED_ERROR)) for side in (-1, 1))
        orders[:, order] = spectrum[:, low : high + 1].max(axis=1, initial=0)
    return orders


def judge_shaft(
    component: str,
    shaft: str,
    sensors: Sequence[str],
    orders: Floats,
    levels: Floats,
    shaft_hz: float,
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
    marks = [(1.0, "1 × shaft"), (2.0, "2 × shaft")]
    verdict = verdict._replace(
        answer="defect", detail=detail, headline=headline, lines_hz=(shaft_hz, 2 * shaft_hz)
    )
    return [verdict], Picture.of("orders", f"sensor {sensor}", shown, 1, start=1, marks=marks)
