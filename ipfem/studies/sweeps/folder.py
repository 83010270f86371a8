"""The folder of a sweep: `sweep.json` says which sweep, and each solved point is a file."""

import json
import os
import warnings
from pathlib import Path
from typing import Any

from ipfem import __version__
from ipfem.results.output.files import replacing
from ipfem.results.solution import Solution, load

from .identity import Identity

MANIFEST = "sweep.json"
VERSION = 2
PARTS = {"problem": "another model", "points": "other points", "options": "other options"}


class Folder:
    def __init__(self, path: str | os.PathLike[str], identity: Identity) -> None:
        """Claim a new or empty folder, or check that it is this sweep's."""
        self.path = Path(path).expanduser()
        self.path.mkdir(parents=True, exist_ok=True)
        manifest, advice = self.path / MANIFEST, "Give a new folder, or delete this one."
        if not manifest.exists():
            if any(self.path.glob("point-*.npz")):
                raise ValueError(f"{self.path} holds solutions but no {MANIFEST}. {advice}")
            header = {"version": VERSION, "ipfem": __version__}
            with replacing(manifest) as file:
                file.write(json.dumps(header | identity.digests, indent=1).encode())
        try:
            known = dict(json.loads(manifest.read_bytes()))
        except (ValueError, TypeError):
            raise ValueError(f"{manifest} is damaged. {advice}") from None
        version = known.get("version", 1)
        if version not in (1, VERSION):
            raise ValueError(
                f"{manifest} has version {version!r}, but this ipfem reads up to {VERSION}. "
                "Upgrade ipfem, or give a new folder."
            )
        changed, complete = _changed(known, identity)
        doubtful = changed and "ipfem" not in known
        older = _changed(known, identity.unguarded())[0] if doubtful else changed
        if fewest := min(changed, older, key=len):
            raise ValueError(f"{self.path} holds a sweep with {' and '.join(fewest)}. {advice}")
        if changed:
            warnings.warn(
                f"{self.path} was begun when fmax and fmin did not skip NaN, so its points kept "
                "both operands defined. The sweep resumes. If the optimum may lie where one is "
                "NaN, give a new folder.",
                stacklevel=3,
            )
        if not complete:  # the manifest stays as it is, since nothing shows which guesses it had
            warnings.warn(
                f"{self.path} has version 1, which records guesses like these only in "
                "part. The sweep resumes. If you have changed a guess since, give a new folder.",
                stacklevel=3,
            )

    def get(self, index: int) -> Solution | None:
        try:
            return load(self._file(index))
        except (FileNotFoundError, ValueError):  # a damaged point is solved again
            return None

    def put(self, index: int, solution: Solution) -> None:
        solution.save(self._file(index))

    def _file(self, index: int) -> Path:
        return self.path / f"point-{index:06d}.npz"


def _changed(known: dict[str, Any], identity: Identity) -> tuple[list[str], bool]:
    """What differs from the manifest, and whether its digests cover everything in the guesses."""
    first = known.get("version", 1) == 1
    digests, complete = identity.version1() if first else (identity.digests, True)
    return [words for part, words in PARTS.items() if known.get(part) != digests[part]], complete
