"""Prints the commands' flags and the flows' parameters of whichever Rotorwatch is importable."""

import importlib
import inspect
import json
import pkgutil

from prefect import Flow

import rotorwatch.flows
from rotorwatch.cli.parser import build_parser


def flags():
    """An action that has become a sub-command counts as a choice of its command, with its flags."""
    (commands,) = [action for action in build_parser()._actions if action.choices]
    found = {}
    for name, command in commands.choices.items():
        nested = [a.choices for a in command._actions if isinstance(a.choices, dict)]
        parsers = [*(parser for choices in nested for parser in choices.values()), command]
        for action in (action for parser in parsers for action in parser._actions):
            is_nested = isinstance(action.choices, dict)
            for flag in action.option_strings or ["action" if is_nested else action.dest]:
                default = command.get_default("action") if is_nested else action.default
                default = (
                    command.get_default(action.dest) or default if default is None else default
                )
                found |= {f"{name} {flag} {each}": repr(default) for each in action.choices or [""]}
    return found


def flow_parameters():
    found = {}
    for entry in pkgutil.iter_modules(rotorwatch.flows.__path__):
        flow = getattr(importlib.import_module(f"rotorwatch.flows.{entry.name}"), entry.name, None)
        if isinstance(flow, Flow):
            parameters = inspect.signature(flow.fn).parameters.values()
            found |= {
                f"{flow.name} {at} {p.name}": repr(p.default) for at, p in enumerate(parameters)
            }
    return found


if __name__ == "__main__":
    print(json.dumps({"flags": flags(), "flow_parameters": flow_parameters()}))
