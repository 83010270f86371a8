"""What went wrong in black boxes during one piece of work, for the message if that fails."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Notes = dict[Hashable, Callable[[], str]]  # each gives a sentence, or nothing if all was well
_notes: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def watching(notes: Notes) -> Iterator[None]:
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


def note(key: Hashable, text: Callable[[], str]) -> None:
    """Replaces the earlier note of this key."""
    if (notes := _notes.get()) is not None:
        notes[key] = text


def told(notes: Notes) -> str:
    """Each sentence after a space."""
    texts = [text() for text in list(notes.values())]
    return "".join(f" {text}" for text in dict.fromkeys(texts) if text)
