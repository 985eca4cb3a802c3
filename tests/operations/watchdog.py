"""Code to put in a child process's ``sitecustomize``."""

LOOPBACK_ONLY = """
import os, sys

def _guard(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    host = host.decode() if isinstance(host, bytes) else host
    with open(os.environ["CONNECTION_LOG"], "a") as log:
        print(host, file=log)
    if host not in ("127.0.0.1", "::1", "localhost"):
        raise OSError("only loopback is allowed")

sys.addaudithook(_guard)
"""

# Runs the command line, and does something when a named function is about to be called.
INTERRUPTED_RUN = """
import os, pathlib, pkgutil, signal, sys, time
from rotorwatch.cli import main

place, action, *arguments = sys.argv[1:]
owner, name = place.rsplit(".", 1)
owner = pkgutil.resolve_name(owner)
original = getattr(owner, name)

def interrupted(*args, **kwargs):
    if action == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    pathlib.Path(action).touch()
    while pathlib.Path(action).exists():
        time.sleep(0.1)
    return original(*args, **kwargs)

setattr(owner, name, interrupted)
sys.exit(main(arguments))
"""
