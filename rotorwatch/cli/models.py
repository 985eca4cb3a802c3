"""``rotorwatch models``: list the registered versions, and pin one."""

from argparse import Namespace

from rotorwatch.cli.alerts import user_name
from rotorwatch.cli.output import print_rows
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.reading import open_published


def models(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    decisions = Decisions(workspace)
    with open_published(workspace) as warehouse:
        held = [
            row for row in warehouse.records("models.list") if given.name in {None, row["name"]}
        ]
    if given.action == "list":
        pins = decisions.pins()
        rows = [[*row.values(), pins.get(row["name"], 0) == row["version"]] for row in held]
        print_rows(["name", "version", "registered_at", "run_id", "pinned"], rows, given.format)
    elif given.name is None:
        raise ConfigurationError(f"models {given.action} needs a name; see rotorwatch models")
    elif given.action == "unpin":
        with decisions.changing(user_name(given.by)) as change:
            if not change.run("unpin", name=given.name):
                raise ConfigurationError(f"{given.name} is not pinned")
            change.audit("unpinned", subject=given.name)
        print(f"{given.name} is unpinned, and learns again from the next run")
    else:
        _pin(decisions, given, [row["version"] for row in held if row["version"]])
    return 0


def _pin(decisions: Decisions, given: Namespace, versions: list[int]) -> None:
    if not versions or given.name.endswith("-replay"):
        raise ConfigurationError(f"there is no live model {given.name}; see rotorwatch models")
    version = versions[-1] if given.version is None else given.version
    if version not in versions:
        raise ConfigurationError(
            f"{given.name} has no version {version}; see rotorwatch models list {given.name}"
        )
    with decisions.changing(user_name(given.by)) as change:
        change.run(
            "pin", name=given.name, version=version, pinned_by=change.by, pinned_at=change.at
        )
        change.audit("pinned", subject=given.name, detail=f"version {version}")
    print(f"{given.name} is pinned to version {version}, from the next run")
