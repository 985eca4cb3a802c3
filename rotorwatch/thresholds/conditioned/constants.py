"""Every constant of the rules that judge a corrected reading, each with its reason."""

CLEAR = 2.5
"""In standard deviations: what stands clear of noise, which goes so far once in a hundred."""
SETTLING = 0.1
"""Healthy bearings settle by 5 to 15% and stay there."""
MOST_SETTLING = 0.15
"""The top of that range. A part that has moved further may be faulty."""
SUPPOSED_PARTS = 2
"""What is known of bearings in general counts for so many of the fleet's own parts."""
MOST_SIGMAS = 100
"""An absolute temperature never doubles. So many σ count as 100%, if that is less."""
ODD_PART_CHANCE = 0.002
"""How often a healthy part's level may lie outside the fleet's range. That alone is no alarm."""
OLDER_SHARE = 0.6
"""Faults come late in a part's record, so only this much of it shows how healthy parts move."""
EACH_WAY_SHARE = 0.25
"""Healthy parts wander both ways, and a bad batch only one. So many each way show it is wander."""
WILD = 5.0
"""In σ, or in ``SETTLING``. A spike's height says nothing of wear, so it counts for no more."""
SEVERAL_PARTS = 3
"""Two parts may do the same by chance, or have one fault between them."""
NEARLY_ALL = 0.75
"""A step that this share of the parts take alike is not theirs, though a few others are faulty."""
LEAST_BURST = 1.5
"""In σ: by chance alone, a median of nine readings seldom goes so far."""
RECORD_SHARE = 0.9
"""The fleet's record is what this share of its parts stay within, so a few faults set none."""
RECORD_MARGIN = 2.0
"""Healthy parts go on breaking records, but seldom double one."""
SUPPORT = 0.6
"""An indicator adds to the health index past this share of its limit, which is about 2.3 σ."""
AMBER = 1.4
"""The default ``amber_severity``. A large change and a doubled record each score this."""
LEAP = 3.0
"""The default ``red_severity``. A single reading is amber if its indicators add up to this."""
CLIMB = 3
"""So many rises in a row are a slope, since a step or a spike makes one. It is followed as far."""
FAILURE_MARGIN = 0.8
"""An alert comes at this share of the index at which parts failed, to leave time to act."""
