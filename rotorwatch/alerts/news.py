"""What counts as news, in the summary and on the report."""

import datetime as dt

# Just under a day, so that the last night's news is not told again when tonight starts early.
NEWS_LASTS = dt.timedelta(hours=23)


def is_news(happened_at: dt.datetime | None, run_started_at: dt.datetime) -> bool:
    """By the clock alone: a rerun, or a run that nobody read, does not use the news up.

    >>> night = dt.datetime.fromisoformat("2026-03-02 02:00")
    >>> [is_news(night - dt.timedelta(hours=hours), night) for hours in (0, 11, 24)]
    [True, True, False]
    """
    return happened_at is not None and happened_at > run_started_at - NEWS_LASTS
