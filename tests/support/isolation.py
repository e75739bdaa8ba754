"""Moves the tests into a network namespace that has loopback alone, so nothing can dial out."""

import ctypes
import fcntl
import os
import shutil
import socket
import struct
import sys
from pathlib import Path

import pytest

CLONE_NEWUSER, CLONE_NEWNET = 0x1000_0000, 0x4000_0000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def is_isolated():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def isolate():
    """Does nothing where the system does not allow it; tests that need it then say so."""
    if sys.platform != "linux" or is_isolated():
        return
    user, group = os.getuid(), os.getgid()
    if not unshare(CLONE_NEWNET):
        if not unshare(CLONE_NEWUSER | CLONE_NEWNET):
            return
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    bring_loopback_up()


def unshare(flags):
    return ctypes.CDLL(None).unshare(flags) == 0


def bring_loopback_up():
    with socket.socket() as control:
        fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH14x", b"lo", IFF_UP))


def missing(what):
    """Skips the test, but fails it in CI, where every tool must be present."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def require_isolation():
    if not is_isolated():
        missing("a loopback-only network namespace")


def require_tool(name):
    return (
        shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent) or missing(name)
    )
