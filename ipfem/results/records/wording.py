"""Intervals of time, in words."""

from .record import Finding


def when(finding: Finding) -> str:
    return f" for {during(*finding.interval)}" if finding.interval else ""


def during(start: float, end: float) -> str:
    """An interval, with enough digits to tell its ends apart."""
    digits = next((n for n in range(6, 15) if abs(end - start) > abs(end) * 10.0 ** (2 - n)), 15)
    return f"t in [{start:.{digits}g}, {end:.{digits}g}]"
