"""Recompute the tables and figures of Neuenhofen and Kerrigan. See docs/paper.md."""

import argparse
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "paper.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--figures", type=Path, default=Path(), metavar="FOLDER", help="default: .")
    target.add_argument("--write", action="store_true", help="update the manual")
    arguments = parser.parse_args()
    folder = PAGE.parent / "images" if arguments.write else arguments.figures
    if not folder.is_dir():
        parser.error(f"{folder} is not a folder")

    sys.path.insert(0, str(ROOT))
    from manual import replace_measured
    from paper import figures, tables

    text = tables.markdown()
    print(f"Each entry is ours, with the paper's in brackets.\n\n{text}\n")
    for draw in (figures.weights, figures.circle):
        path = folder / f"paper-{draw.__name__}.png"
        draw().savefig(path, dpi=100)
        print(f"Saved {path}")
    if arguments.write:
        replace_measured(PAGE, text)


if __name__ == "__main__":
    main()
