"""Prints the commands' flags and the flows' parameters of whichever Rotorwatch is importable."""

import importlib
import inspect
import json
import pkgutil

from prefect import Flow

import rotorwatch.flows
from rotorwatch.cli.parser import build_parser


def flags():
    (commands,) = [action for action in build_parser()._actions if action.choices]
    return {
        f"{name} {flag} {choice}": repr(action.default)
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
        for choice in action.choices or [""]
    }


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
