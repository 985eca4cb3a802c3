"""Runs the command line as ``python -m rotorwatch``."""

from rotorwatch.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
