"""Each part's own offset and spread, from its first operations, and the fleet's range of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats, Ints, Labels, Times, median
from rotorwatch.core.history import ComponentHistory
from rotorwatch.thresholds.conditioned.series import Series

_SPIKE = 4.5
_CHANGE = 4.5
"""In spreads: a baseline stops where readings began a rise that went this far."""
SHORTEST_BASELINE = 15
"""So many readings give a spread to within a fifth."""
SURE = 3.0
"""The standard errors that are allowed for an offset that is not yet well known."""
_HEALTHY_PART_CHANCE = 1e-3
"""How often a healthy part's offset lies past the fleet's range, on one side."""
_PRIOR_PARTS, _PRIOR_OFFSET = 3, 1.5
"""Before any are seen, parts are taken to differ by this many spreads, on this much evidence."""
_WIDEST_PART = 4
_ACCEPTED_READINGS = 5


@dataclass(frozen=True, eq=False)
class Openings:
    """What each part's first readings say, before the fleet is consulted."""

    rows: Ints
    """The places in the series that were used."""
    ends: Ints
    """The first place after each part's baseline."""
    is_complete: Bools
    counts: Ints
    means: Floats
    precisions: Floats
    """The number of readings in a known flight state that each mean is worth."""
    variances: Floats
    deviations: Floats
    """Shape (parts, length): from the part's mean, and 0 where there is none."""
    places: Ints
    """Shape (parts, length), as are the number and mean of the readings used before each."""
    earlier: Ints
    earlier_means: Floats

    @classmethod
    def of(cls, series: Series, length: int, side: int, resolution: float) -> Self:
        teachers = np.flatnonzero(series.can_teach)
        firsts = np.searchsorted(teachers, series.starts)
        counts = np.minimum(np.diff(firsts, append=len(teachers)), length)
        age = np.arange(max(counts.max(), 1))
        places = np.append(teachers, 0)[np.minimum(firsts[:, None] + age, len(teachers))]
        residual, width = series.residual[places], series.width[places]
        seen = np.minimum(np.diff(firsts, append=len(teachers)), 2 * length)
        sequel = (
            np.append(teachers, 0)[(firsts + seen)[:, None].clip(5) - np.arange(1, 6)]
            if len(teachers) > 5
            else places
        )
        later = np.where(seen == 2 * length, median(series.residual[sequel]), np.nan)
        before_change = _before_change(residual, later, counts, side, resolution)
        is_complete = (counts == length) | (before_change < counts)
        is_used = age < before_change[:, None]
        last = np.take_along_axis(places, np.maximum(before_change - 1, 0)[:, None], axis=1)[:, 0]
        ends = np.where(is_complete, last + 1, series.starts + series.sizes)
        rows = places[is_used]

        distance = np.abs(residual - _quantile(residual, is_used, 0.5)[:, None]) / width
        rough = _quantile(distance, is_used, 0.75) / 1.15
        typical = median(rough[counts > 0]) if counts.any() else 0
        is_used &= distance <= _SPIKE * np.maximum(rough, max(typical, resolution))[:, None]
        weights = is_used / width**2
        precisions, counts = weights.sum(axis=1), is_used.sum(axis=1)
        means = (weights * residual).sum(axis=1) / np.maximum(precisions, 1e-300)
        deviations = (residual - means[:, None]) / width * is_used
        variances = (deviations**2).sum(axis=1) / np.maximum(counts - 1, 1)
        variances = np.maximum(variances, resolution**2)
        earlier = np.where(age < before_change[:, None], np.cumsum(is_used, axis=1) - is_used, 0)
        totals, weight = (np.cumsum(x, axis=1) - x for x in (weights * residual, weights))
        return cls(
            rows, ends, is_complete, counts, means, precisions, variances, deviations,
            places, earlier, totals / np.maximum(weight, 1e-300),
        )  # fmt: skip


@dataclass(frozen=True)
class FleetNorm:
    """What the healthy parts of a type have in common, on the response's scale."""

    centre: float
    allowance: float
    """A healthy part's offset lies within this of the centre."""
    spread: float
    spread_variety: float
    """The variance between parts of their log variances."""
    spread_noise: float
    """The sampling variance of a part's log variance, times its degrees of freedom."""
    correlation: float
    """Between one operation's residual and the next."""
    resolution: float
    """The smallest spread that the indicator's steps can show."""

    @classmethod
    def of(cls, openings: Openings, resolution: float, optimism: float) -> Self:
        freedom = np.maximum(openings.counts - 1, 0)
        is_full = (freedom >= np.quantile(freedom, 0.75) / 2) & (freedom > 0)
        means = openings.means[openings.counts > 0]
        if not is_full.any():
            spread = max(MAD_TO_SD * float(np.median(np.abs(means - np.median(means)))), resolution)
            return cls(*_offset_range(means, spread), spread, 0, 2, 0, resolution)
        variances, freedom = openings.variances[is_full], freedom[is_full]
        typical = median(variances)
        capped = np.clip(variances, typical / _WIDEST_PART**2, typical * _WIDEST_PART**2)
        spread = float(np.sqrt(np.average(np.minimum(variances, 4 * typical), weights=freedom)))
        standard = openings.deviations[is_full] / np.sqrt(variances)[:, None]
        squares = max(float((standard**2).sum()), 1e-9)
        correlation = float((standard[:, 1:] * standard[:, :-1]).sum() / squares)
        correlation = float(np.clip(correlation + (1 + 3 * correlation) / freedom.mean(), 0, 0.98))
        kurtosis = ((standard**2) ** 2).sum() * (freedom + 1).sum() / squares**2
        noise = max(kurtosis - 1, 2) * (1 + correlation**2) / (1 - correlation**2)
        variety = np.var(np.log(capped), ddof=1) if len(capped) > 1 else 0
        variety = max(float(variety - np.mean(noise / freedom)), 0)
        spread *= optimism
        centre, allowance = _offset_range(means, spread)
        return cls(centre, allowance, spread, variety, float(noise), correlation, resolution)


@dataclass(frozen=True, eq=False)
class Baselines:
    """For each part."""

    ends: Ints
    """The first place in the series at which the part is judged by its own baseline."""
    offset: Floats
    """NaN for a part that has no baseline of its own."""
    spread: Floats
    allowance: Floats
    """For an offset that is less certain than a whole baseline would make it."""
    is_bad: Bools
    """Past the fleet's range from new."""

    @classmethod
    def of(
        cls, series: Series, openings: Openings, norm: FleetNorm, side: int, optimism: float
    ) -> Self:
        away = openings.means - centres_of(series, norm)
        error = norm.spread / np.sqrt(np.maximum(openings.precisions, 1e-12))
        usual = norm.spread / np.sqrt(np.maximum(openings.counts, openings.deviations.shape[1]))
        allowance = SURE * np.sqrt(np.maximum(error**2 - 1.5 * usual**2, 0))
        is_bad = (away * side if side else np.abs(away)) > norm.allowance + allowance
        is_own = openings.is_complete & ~is_bad

        noise = norm.spread_noise / np.maximum(openings.counts - 1, 1)
        own = np.log(openings.variances * optimism**2 / norm.spread**2)
        shrunk = own * norm.spread_variety / (norm.spread_variety + noise)
        # One part unlike the rest of a uniform fleet keeps most of its own spread.
        shrunk = np.clip(shrunk, own - 2 * np.sqrt(noise), own + 2 * np.sqrt(noise))
        spread = norm.spread * np.clip(np.exp(shrunk / 2), 1 / _WIDEST_PART, _WIDEST_PART)
        return cls(
            np.where(is_own, openings.ends, series.starts + series.sizes),
            np.where(is_own, openings.means, np.nan),
            np.maximum(spread, norm.resolution),
            allowance,
            is_bad,
        )


def centres_of(series: Series, norm: FleetNorm) -> Floats:
    """For each part, the middle of the range that it is held to until it has its own baseline.

    That is the fleet's. Where a level was accepted, it follows the part as far as that level.
    """
    centres = np.full(len(series.starts), norm.centre)
    for part in series.accepted:
        start, size = series.starts[part], series.sizes[part]
        before = series.residual[max(series.starts[part - 1], start - _ACCEPTED_READINGS) : start]
        if size and len(before):
            opening = np.median(series.residual[start : start + min(size, _ACCEPTED_READINGS)])
            centres[part] = np.median([norm.centre, np.median(before), opening])
    return centres


def _offset_range(means: Floats, spread: float) -> tuple[float, float]:
    """Student's prediction interval for one more part, from those that agree with one another."""
    from scipy.special import stdtrit

    distance = np.abs(means - median(means))
    is_sound = distance <= 3 * max(MAD_TO_SD * median(distance), spread)
    while True:
        sound = means[is_sound]
        centre, freedom = sound.mean(), len(sound) - 1 + _PRIOR_PARTS
        squares = (((sound - centre) / spread) ** 2).sum() + _PRIOR_PARTS * _PRIOR_OFFSET**2
        variance = max(squares / freedom, 1) * (1 + 1 / len(sound))
        allowance = -stdtrit(freedom, _HEALTHY_PART_CHANCE) * np.sqrt(variance) * spread
        is_admitted = ~is_sound & (np.abs(means - centre) <= allowance)
        if not is_admitted.any():
            return float(centre), float(allowance)
        is_sound |= is_admitted


def _before_change(
    residual: Floats, later: Floats, counts: Ints, side: int, resolution: float
) -> Ints:
    """How many of each part's readings come before a lasting change on the watched side.

    The change began where a split parts the readings best, or as much earlier as they were rising.
    It was only running-in if it was gradual and by ``later``, a baseline on, is still slight.
    """
    length, part = residual.shape[1], np.arange(len(counts))
    if length < SHORTEST_BASELINE + 2:
        return counts
    age = np.arange(length)
    is_read = age < counts[:, None]
    padded = np.column_stack([residual[:, 2], residual, residual[:, -3]])
    calm = middle_of(padded[:, :-2], residual, padded[:, 2:])
    calm = (calm - calm[:, :1]) * is_read
    totals, before, after = np.cumsum(calm, axis=1), age + 1, counts[:, None] - age - 1
    step = (totals[:, -1:] - totals) / np.maximum(after, 1) - totals / before
    split = (step**2 * before * after * (before >= SHORTEST_BASELINE) * (after >= 2)).argmax(axis=1)
    sign = side or np.sign(step[part, split])[:, None]
    is_before = age <= split[:, None]
    normal = _quantile(residual, is_before, 0.5)[:, None]
    risen, later = sign * (residual - normal), (sign * (later[:, None] - normal))[:, 0]
    noise = _quantile(np.abs(risen), is_before, 0.68)
    noise = np.maximum(noise, max(median(noise[counts >= counts.max() / 2]), resolution))
    latest = _quantile(risen, is_read & (after < 3), 0.5)
    last_calm = (age * (is_before & (risen <= noise[:, None]))).max(axis=1)
    is_change = (split + 1 >= SHORTEST_BASELINE) & (latest > _CHANGE * noise)
    at_once = _quantile(risen, ~is_before & (age <= split[:, None] + 3), 0.5)
    is_gradual = at_once - risen[part, split - 1] < latest / 2
    is_change &= ~(is_gradual & (later < 2 * _CHANGE * noise))
    return np.where(is_change, np.maximum(last_calm + 1, SHORTEST_BASELINE), counts)


def middle_of(first: Floats, second: Floats, third: Floats) -> Floats:
    """The median of three, element by element."""
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))


def _quantile(values: Floats, is_used: Bools, share: float) -> Floats:
    """For each row, the nearest of its used values; 0 if it has none."""
    counts = is_used.sum(axis=1)
    ordered = np.sort(np.where(is_used, values, np.inf), axis=1)
    at = np.rint(share * np.maximum(counts - 1, 0)).astype(int)
    return np.where(counts > 0, ordered[np.arange(len(values)), at], 0)


@dataclass(frozen=True, eq=False)
class KnownParts:
    aircraft: Labels
    operations: Labels
    times: Times
    """Of each part's first operation."""
    baselines: Floats
    """Shape (indicators, 3, parts): offset, spread and allowance."""

    @classmethod
    def of(cls, history: ComponentHistory, baselines: dict[int, Baselines]) -> Self:
        firsts = history.acquisitions.operations.iloc[history.installation_starts]
        table = np.full((len(history.indicators), 3, len(firsts)), np.nan)
        for column, found in baselines.items():
            table[column] = found.offset, found.spread, found.allowance
        aircraft, operations = (
            np.array(firsts[name].tolist(), dtype=str) for name in ("aircraft", "operation")
        )
        return cls(aircraft, operations, firsts["timestamp"].to_numpy("datetime64[us]"), table)

    def locate(self, history: ComponentHistory) -> tuple[Ints, dict[int, int]]:
        """Each part's first operation; and which known part each is, if it was fitted earlier.

        A history that comes with maintenance records is believed over what is remembered.
        """
        acquisitions = history.acquisitions
        starts, continued = set(history.installation_starts.tolist()), {}
        is_renewal = np.append(False, self.aircraft[1:] == self.aircraft[:-1])
        for part, (aircraft, time) in enumerate(zip(self.aircraft, self.times, strict=True)):
            if not (span := acquisitions.spans.get(aircraft)):
                continue
            times = acquisitions.operation_times[span]
            if time < times[0]:
                continued[span.start] = part
            elif is_renewal[part] and history.events.empty and time <= times[-1]:
                first = span.start + np.searchsorted(times, time)
                stop = span.start + np.searchsorted(times, time, "right")
                tied = acquisitions.operations["operation"].iloc[first:stop].tolist()
                name = self.operations[part]
                start = int(first) + (tied.index(name) if name in tied else 0)
                starts.add(start)
                continued.pop(start, None)
        ordered = np.array(sorted(starts))
        return ordered, {int(np.searchsorted(ordered, at)): part for at, part in continued.items()}

    def recall_all(self, column: int, starts: Ints, continued: dict[int, int]) -> Baselines | None:
        """If every part's baseline is remembered, so that none need be learned."""
        if len(continued) < len(starts):
            return None
        known = [continued[part] for part in range(len(starts))]
        offset, spread, allowance = self.baselines[column][:, known]
        if np.isnan(offset).any():
            return None
        return Baselines(starts, offset, spread, allowance, np.zeros(len(starts), dtype=bool))

    def recall(
        self, column: int, fresh: Baselines, starts: Ints, continued: dict[int, int]
    ) -> Baselines:
        """``fresh``, with what is remembered for parts whose opening is not in the history."""
        if not continued:
            return fresh
        here, there = np.array(list(continued.items())).T
        table, ends = np.array([fresh.offset, fresh.spread, fresh.allowance]), fresh.ends.copy()
        has_own = ~np.isnan(self.baselines[column, 0, there])
        here, there = here[has_own], there[has_own]
        table[:, here], ends[here] = self.baselines[column][:, there], starts[here]
        is_bad = fresh.is_bad & np.isnan(table[0])
        return Baselines(ends, table[0], table[1], table[2], is_bad)
