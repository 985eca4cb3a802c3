"""The titles of the rules that events break."""

from functools import cache

from rotorwatch.core.text.labels import code_in_words
from rotorwatch.events.rulebook import RULE_SETS, shipped


@cache
def event_title(rule: str) -> str:
    """As its alert has it, unless the rule is the user's own or has a title for each class."""
    titles = {shipped(name).get(rule, {}).get("title") for name in RULE_SETS} - {None}
    return str(titles.pop()) if len(titles) == 1 else code_in_words(rule).capitalize()
