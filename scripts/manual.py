"""Puts measured figures into a page of the manual."""

from pathlib import Path

BEGIN, END = "<!-- measured:begin -->", "<!-- measured:end -->"


def replace_measured(page: Path, text: str) -> None:
    old = page.read_text("utf-8")
    page.write_text(
        f"{old[: old.index(BEGIN)]}{BEGIN}\n\n{text}\n\n{old[old.index(END) :]}", "utf-8"
    )
