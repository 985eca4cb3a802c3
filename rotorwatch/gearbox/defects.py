"""Named defects as findings: one for each stretch of acquisitions in which a part shows one."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Times
from rotorwatch.core.content import Chart
from rotorwatch.core.outcome import Finding
from rotorwatch.core.wording import count, listing
from rotorwatch.gearbox.history import Acquisition, GearboxHistory
from rotorwatch.gearbox.presentation import picture_chart, strength_chart
from rotorwatch.gearbox.readings import Measurement
from rotorwatch.gearbox.settings import Settings
from rotorwatch.gearbox.verdicts import Verdict
from rotorwatch.signals.episodes import Episode, find_episodes, next_renewals

Load = Callable[[Sequence[str]], Mapping[str, Measurement]]
"""From the sources of some acquisitions to their measurements."""

_CLEARLY_GONE = 0.8
"""A defect that hovers just under its limit has not cleared."""
_RECENT = 10
_UPKEEP = {
    "imbalance": "Check its balance within a few flights",
    "misalignment": "Check its alignment and couplings within a few flights",
    "eccentricity": "Check its runout and mounting within a few flights",
}
"""These are not damage, and their strength does not say how urgent they are."""


def defect_findings(history: GearboxHistory, settings: Settings, load: Load) -> Iterator[Finding]:
    for (aircraft, component), verdicts in history.verdicts.items():
        is_named = np.array([own[0].answer == "defect" for own in verdicts])
        if not is_named.any():
            continue
        acquisitions = history.by_aircraft[aircraft]
        times = np.array([each.timestamp for each in acquisitions], "datetime64[us]")
        part = _Part(component, acquisitions, times, verdicts)
        renewals = np.array(history.renewal_times(aircraft, component), times.dtype)
        episodes = find_episodes(
            is_named,
            settings.clear_after,
            is_sound=np.array([_is_sound(own[0]) for own in verdicts]),
            renewed_at=next_renewals(times, renewals),
        )
        yield from (part.finding(episode, settings, load) for episode in episodes)


def _is_sound(verdict: Verdict) -> bool:
    is_quiet = verdict.answer == "nothing stands out" and (verdict.strength or 0) < _CLEARLY_GONE
    return is_quiet or verdict.answer == "heard from elsewhere"


@dataclass(frozen=True)
class _Part:
    component: str
    acquisitions: Sequence[Acquisition]
    times: Times
    verdicts: Sequence[Sequence[Verdict]]

    def finding(self, episode: Episode, settings: Settings, load: Load) -> Finding:
        """It is called after the defect named most of late, so that one odd reading cannot."""
        rows: list[int] = episode.rows.tolist()
        recent = rows[::-1][:_RECENT]
        defect = Counter(self.verdicts[at][0].defect for at in recent).most_common(1)[0][0]
        own = {at: self.verdicts[at][0] for at in rows if self.verdicts[at][0].defect == defect}
        first, last = min(own), max(own)
        latest, strengths = own[last], [each.strength or 1 for each in own.values()]
        # A spall's lines fade as it spreads and its edges wear, though the part is no better.
        damage = [
            v.strength or 1 for at in rows for v in self.verdicts[at] if v.defect not in _UPKEEP
        ]
        is_red = max(damage, default=0) >= settings.red_strength
        judged = sum(
            each[0].answer != "cannot tell" for each in self.verdicts[rows[0] : rows[-1] + 1]
        )
        evidence = {
            "Defect": str(defect),
            "Strength": f"{strengths[-1]:.1f} times the limit",
            "Named in": f"{len(rows):,} of {count(judged, 'acquisition')} since it first showed",
        }
        if first != last:
            evidence["Change"] = f"{strengths[0]:.1f} at first, {max(strengths):.1f} at most"
        if others := {each.defect for at in recent for each in self.verdicts[at]} - {defect}:
            evidence["Also named"] = listing(sorted(map(str, others)))
        reason = f"{latest.headline}. {latest.detail}"
        if all(each[0].answer == "cannot tell" for each in self.verdicts[: rows[0]]):
            reason += " It was there in the first acquisition that could show it."
        advice = _UPKEEP.get(str(defect), "Inspect within a few flights")
        return Finding(
            aircraft=self.acquisitions[0].aircraft,
            subject=self.component,
            level="red" if is_red else "amber",
            first_seen=self.times[rows[0]],
            last_seen=self.times[rows[-1]],
            reason=reason,
            advice="Inspect before the next flight" if is_red else advice,
            ended=episode.ended,
            severity=max(strengths),
            names_defect=True,
            evidence=evidence,
            charts=[] if episode.ended else self._charts(rows[0], last, load),
        )

    def _charts(self, began: int, last: int, load: Load) -> list[Chart]:
        """The newest evidence over the last sound acquisition's, or else over the first named."""
        sound = (at for at in range(began - 1, -1, -1) if _is_sound(self.verdicts[at][0]))
        shown = [self.acquisitions[at] for at in dict.fromkeys([last, next(sound, began)])]
        measurements = load([each.source for each in shown])
        pictures = [
            (f"{each.timestamp:%Y-%m-%d %H:%M}", picture)
            for each in shown
            if (picture := measurements[each.source].pictures.get(self.component))
        ]
        charts = [picture_chart(self.component, pictures)] if pictures else []
        if len(self.times) > 1:
            firsts = [own[0] for own in self.verdicts]
            charts.append(strength_chart(self.component, self.times, firsts))
        return charts
