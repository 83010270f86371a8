"""What the symbols of a model stand for."""

from typing import NamedTuple

from ipfem.symbolic.graph import ZERO, Graph

from .form import PARAMETER, PHASE, Samples

INFINITY = "∞"  # the name of the parameter that stands for an infinite final time


class Key(NamedTuple):
    """The payload of a symbol. Its kind is one of:

    - "time", "t0", "tf": the time of a phase, and its free ends;
    - "state", "control", "unknown", "parameter": `name[entry]`; algebraic variables are controls;
    - "rate", "start", "end": `.dot`, `.initial` and `.final` of the state `name[entry]`;
    - "integral": that of `node` over the phase;
    - "max", "min": the largest or least value of `node` over the phase;
    - "at": `node` at `time`;
    - "sum": the total of all `samples`;
    - "column": data that differ from sample to sample, in `Samples.columns`;
    - "delayed": `node` after a `delay`; "source": a variable that equals such a `node`;
    - "hidden": a variable that lowering added, which no expression of the user's contains.
    """

    kind: str
    phase: int | None = None  # its position in the problem
    name: str = ""  # without the phase's name
    entry: tuple[int, ...] = ()
    node: int = ZERO
    time: float = 0.0
    samples: tuple[Samples, ...] = ()
    delay: tuple[int, ...] = ()  # its length, and the history as a node in the later time


def key_of(graph: Graph, symbol: int) -> Key:
    return graph.entries[symbol][3]


def kind_of(graph: Graph, node: int) -> str:
    """Empty for a node that is not a symbol."""
    payload = graph.entries[node][3]
    return payload.kind if type(payload) is Key else ""


def is_setting(graph: Graph, node: int) -> bool:
    return graph.masks[node] <= PARAMETER


def phases_of(graph: Graph, node: int) -> list[int]:
    """The phases with whose time the node varies."""
    bits = graph.masks[node] // PHASE
    return [phase for phase in range(bits.bit_length()) if bits >> phase & 1]


def qualified(phase: str, name: str) -> str:
    return f"{phase}.{name}" if phase else name


def indexed(name: str, entry: tuple[int, ...]) -> str:
    return f"{name}{list(entry)}" if entry else name
