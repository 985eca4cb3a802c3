"""``rotorwatch backup`` and ``restore``."""

from argparse import Namespace

from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.backup import back_up, restore_backup


def backup(given: Namespace) -> int:
    path = back_up(Workspace.at(given.workspace), given.target)
    print(f"wrote {path} ({path.stat().st_size / 2**20:,.1f} MiB); the inbox is not in it")
    return 0


def restore(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    restored = restore_backup(given.backup, workspace, may_replace=given.force)
    print(f"restored the backup of {restored.made_at:%Y-%m-%d %H:%M} UTC to {workspace.root}")
    if restored.replaced:
        print(f"what was there is kept as {restored.replaced}")
    return 0
