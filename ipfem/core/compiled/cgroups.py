"""The limits that Linux's control groups, of version 1 or 2, put on this process.

A container, a systemd unit or a batch job may sit deep in the tree, and every group above it
limits it too.
"""

import math
import os
import re
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def memory(root: Path = ROOT) -> float:
    """In bytes; infinite without a limit."""
    names = ("memory.max", "memory.limit_in_bytes")
    found = [_numbers(folder / name) for folder in _groups(root, "memory") for name in names]
    return min((numbers[0] for numbers in found if numbers), default=math.inf)


@cache  # every solve asks
def cores(root: Path = ROOT) -> float:
    """The quota of processor time, in cores; infinite without one."""
    found = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _groups(root, "cpu")
    ]
    return min((pair[0] / pair[1] for pair in found if len(pair) == 2), default=math.inf)


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of those above it, as far as they are mounted."""
    paths = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or (own := paths.get(system[0])) is None:
            continue
        if system[0] == "cgroup2" or controller in system[-1].split(","):
            top, place = map(_unescaped, mount[3:5])
            # A container may be told the host's path, but have only its own group mounted.
            inside = own.is_relative_to(top) and ".." not in own.parts
            below = own.relative_to(top) if inside else PurePosixPath()
            folders += [root / place.lstrip("/") / group for group in (below, *below.parents)]
    return folders


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _numbers(path: Path) -> list[int]:
    """Those in a file, or none if it says "max" or -1."""
    words = _text(path).split()
    return list(map(int, words)) if all(word.isdigit() and int(word) for word in words) else []


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
