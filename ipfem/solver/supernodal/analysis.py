"""All that a factorisation needs to know of the sparsity, worked out once per mesh."""

import numpy as np

from ipfem.core.compiled.lanes import LANES
from ipfem.core.deadline import check_deadline

from .graph import bucketed, distinct, graph_of
from .rows import Structure, offsets
from .tree import amalgamate, best_tree, list_rows

# The columns of `nodes`: where a supernode's share of each list starts.
COLUMN, ROW, PANEL, UPDATE, RUN, PAIR = range(6)
PER_NANOSECOND, SCATTER = 16, 12  # multiplications; and as many as scattering one result costs


class Analysis:
    """Unknowns are renumbered by `rank`, in the structure too."""

    def __init__(self, structure: Structure, chain: int) -> None:
        graph = graph_of(structure)
        tree = best_tree(graph, chain)
        self.operations = tree.operations
        weight, rank = graph.weight[tree.order], tree.order.argsort()
        node, first = np.empty(len(rank), np.int64), offsets(weight)
        amalgamate(tree.parent, tree.below, weight, node)
        last = np.diff(node, append=-1).nonzero()[0]
        count, columns = len(last), np.append(0, first[last + 1])
        self.parent = np.append(node, -1)[tree.parent[last]]
        widths = np.diff(columns)
        heights = widths + tree.below[last]
        starts, self.tallest = offsets(heights), int(heights.max())
        self.rows = np.empty(starts[-1], np.int32)
        lists = graph.starts, graph.neighbours, tree.order, rank, first, node, self.parent
        list_rows(*lists, np.full(count, -1), starts.copy(), self.rows)
        check_deadline()

        self.rank = np.empty(structure.size, np.int32)
        self.rank[rank[graph.group].argsort(kind="stable")] = np.arange(structure.size)
        owner = np.repeat(np.arange(count, dtype=np.int32), widths)
        updates = self._list_updates(owner, starts, widths)
        self.nodes = np.column_stack(
            [
                columns,
                starts,
                offsets(widths * -(-heights // LANES)),
                updates,
                *self._list_entries(structure, owner, count),
            ]
        )

    def _list_updates(self, owner: np.ndarray, at: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Per supernode, the earlier ones with rows among its columns: (which, from, to)."""
        target = owner[self.rows]
        new = np.diff(target, prepend=np.int32(-1)) != 0
        new[at[:-1]] = True
        begin = new.nonzero()[0]
        source = at.searchsorted(begin, "right") - 1
        end, target = np.append(begin[1:], len(target)), target[begin]
        work = (end - begin) * (at[source + 1] - begin + LANES) * (widths[source] + SCATTER)
        self.cost = np.bincount(target, work) / PER_NANOSECOND
        others = (source != target).nonzero()[0]
        starts, order = bucketed(target[others], others, len(widths))
        self.updates = np.column_stack([source, begin - at[source], end - at[source]])[order]
        return starts

    def _list_entries(self, s: Structure, owner: np.ndarray, count: int) -> list[np.ndarray]:
        """Per supernode, the runs of J and the entries of H in its columns."""
        s.columns, a, b = self.rank[s.columns], self.rank[s.left], self.rank[s.right]
        s.left, s.right = np.maximum(a, b), np.minimum(a, b)
        run = np.repeat(np.arange(len(s.runs) - 1, dtype=np.int32), np.diff(s.runs[:, 0]))
        starts, runs = bucketed(*distinct(owner[s.columns], run), count)
        target, self.runs = distinct(np.repeat(np.arange(count), np.diff(starts)), runs)
        pair_starts, self.pairs = bucketed(owner[s.right], np.arange(len(a)), count)
        return [offsets(np.bincount(target, minlength=count)), pair_starts]
