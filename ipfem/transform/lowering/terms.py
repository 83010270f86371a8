"""Finds the integrals, sums and samples among the additive terms of a time-invariant node."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ipfem.model.calculus import ModelGraph
from ipfem.model.data.samples import grouped
from ipfem.model.form import PARAMETER, Samples
from ipfem.model.symbols import key_of, kind_of
from ipfem.symbolic.graph import ONE, ZERO
from ipfem.symbolic.operations import ADD, DIV, MUL, NEG, SUB, SYMBOL

FEW = 4  # so many samples in a sum stay points; more become a total
MIXED, ENDS = (-1, 0.0), (-2, 0.0)
Moment = tuple[int, float]  # phase and time


class Terms:
    """`moments[node]` is the one moment at which the node samples, or MIXED if it uses several,
    an integral or a sum; ENDS if it uses end values only. Nodes in unknowns alone have none."""

    def __init__(self, graph: ModelGraph, outputs: Iterable[int]) -> None:
        self.graph = graph
        self.moments: dict[int, Moment] = {}
        self.sampled = 0
        moments = self.moments
        for node in graph.below(outputs):
            op, a, b, key = graph.entries[node]
            if op > SYMBOL:
                first, second = moments.get(a), moments.get(b)
                if moment := first or second:
                    moments[node] = MIXED if second and second != moment else moment
            elif op == SYMBOL and key.kind == "at":
                moments[node] = key.phase, key.time
                self.sampled += 1
            elif op == SYMBOL and key.kind in ("integral", "sum", "start", "end"):
                moments[node] = MIXED if key.kind in ("integral", "sum") else ENDS

    def additive(self, node: int) -> dict[int, int]:
        """The node as Σ weight · term, with settings for weights, as far as it is MIXED."""
        graph, masks = self.graph, self.graph.masks
        weights, heap, terms = {node: ONE}, [-node], {}
        while heap:
            node = -heapq.heappop(heap)
            weight, (op, a, b, _) = weights[node], graph.entries[node]
            if self.moments.get(node) is not MIXED:
                op = SYMBOL
            if op in (ADD, SUB):
                parts = [(a, weight), (b, weight if op == ADD else graph.apply(NEG, weight))]
            elif op == NEG:
                parts = [(a, graph.apply(NEG, weight))]
            elif op in (MUL, DIV) and masks[b] <= PARAMETER:
                parts = [(a, graph.apply(op, weight, b))]
            elif op == MUL and masks[a] <= PARAMETER:
                parts = [(b, graph.apply(MUL, weight, a))]
            else:
                terms[node] = weight
                continue
            for part, share in parts:
                if part in weights:
                    weights[part] = graph.apply(ADD, weights[part], share)
                else:
                    weights[part] = share
                    heapq.heappush(heap, -part)
        return terms

    def split(self, node: int) -> tuple[int, dict[int, int], dict[int, list[Samples]]]:
        """The node as a rest, plus by phase an integral, plus by phase samples."""
        graph, rest = self.graph, ZERO
        integrands: dict[int, int] = defaultdict(int)
        samples: dict[int, list[Samples]] = defaultdict(list)
        singles: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for term, weight in reversed(self.additive(node).items()):
            phase, time = self.moments.get(term, ENDS)
            if phase >= 0:
                singles[phase].append((graph.apply(MUL, weight, term), time))
            elif kind_of(graph, term) in ("integral", "sum"):
                key = key_of(graph, term)
                assert key.phase is not None
                share = graph.apply(MUL, weight, key.node)
                integrands[key.phase] = graph.apply(ADD, integrands[key.phase], share)
                samples[key.phase] += [
                    replace(part, node=graph.apply(MUL, weight, part.node)) for part in key.samples
                ]
            else:
                rest = graph.apply(ADD, rest, graph.apply(MUL, weight, term))
        for phase, pairs in singles.items():
            terms, times = zip(*pairs, strict=True)
            samples[phase] += grouped(graph, phase, np.array(terms), np.array(times), resolve=True)
        return rest, integrands, samples


def with_sums(graph: ModelGraph, outputs: list[int]) -> list[int]:
    """The outputs with each long sum of samples as one symbol, as in norm(x.at(times) - data)."""
    terms = Terms(graph, outputs)
    if terms.sampled <= FEW:
        return outputs
    new: dict[int, int] = {}
    seen, pending = set(), list(outputs)
    while pending:
        node = pending.pop()
        if node in seen or terms.moments.get(node) is not MIXED:
            continue
        seen.add(node)
        parts = terms.additive(node)
        if sum(terms.moments.get(part, ENDS)[0] >= 0 for part in parts) > FEW:
            rest, integrands, samples = terms.split(node)
            totals = [graph.integral(phase, integrand) for phase, integrand in integrands.items()]
            totals += [graph.summed(phase, own) for phase, own in samples.items() if own]
            new[node] = graph.total([rest, *totals])
        else:
            pending += [side for part in parts for side in graph.entries[part][1:3]]
    return graph.substitute(outputs, new) if new else outputs
