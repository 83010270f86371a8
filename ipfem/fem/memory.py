"""Refuses a mesh that would not fit in memory, before anything is allocated."""

import os
from collections.abc import Sequence

from ipfem.core.compiled import cgroups
from ipfem.solver.kkt.choice import is_wide
from ipfem.solver.kkt.ordering import plan_for

from .element import Element

ROW_VECTORS, COLUMN_VECTORS = 15, 30  # arrays as long as c, and as x, at the peak of a step
LIBRARY_FACTOR = 3  # what SuperLU and CHOLMOD need with their copies, beside the supernodal one
MOST = 16.0 * 2**32  # bytes; beyond, places in the chain could overflow their 32 bits
SURELY_FITS = 1 << 26


def needed(elements: Sequence[Element], counts: Sequence[int], back_end: str | None = None) -> int:
    """The bytes that a solve needs with this many elements of each kind."""
    if back_end is None:
        back_end = "supernodal" if any(is_wide(e.pattern) for e in elements) else "elements"
    return sum([n * _per_element(e, n, back_end) for e, n in zip(elements, counts, strict=True)])


def _per_element(element: Element, count: int, back_end: str) -> int:
    pattern, (at_node, interior, shared) = element.pattern, element.numbering
    entries = pattern.jacobian.shape[1] + pattern.hessian.shape[1]
    if back_end == "elements":
        statics = len(pattern.interior) - pattern.common
        chain = shared * (3 * shared + 2 * statics)  # with its 32-bit places
        factors = len(plan_for(pattern).below) + chain
    else:
        from ipfem.solver.supernodal.size import doubles  # small models never load it

        factors = doubles(pattern, at_node, shared, count)
        factors *= 1 if back_end == "supernodal" else LIBRARY_FACTOR
    data = sum([len(term.points) * len(term.sampled) for term in element.terms]) + 8
    vectors = ROW_VECTORS * pattern.rows + COLUMN_VECTORS * (interior + shared)
    return 8 * (entries + factors + data + vectors + 3 * len(pattern.interior))


def limit() -> float:
    """The machine's memory, or less if this process is confined to less."""
    limits = [cgroups.memory()]
    if hasattr(os, "sysconf"):
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(value for value in limits if value > 0)


def check(elements: Sequence[Element], counts: Sequence[int], back_end: str | None = None) -> None:
    size = needed(elements, counts, back_end)
    if size <= SURELY_FITS:
        return
    most = min(limit(), MOST)
    if size > most:
        raise MemoryError(
            f"{sum(counts):,} elements need about {size / 1e9:,.1f} GB of memory, and the limit"
            f" here is {most / 1e9:,.1f} GB. Use fewer elements or a lower degree."
        )
