"""Predicts one Poisson solve or one multigrid cycle on a cluster, from a measured rate and counted traffic.

    time = rate * unknowns of the fullest rank + messages * latency + bytes / bandwidth

Nothing overlaps, no links contend, and a core is as fast as it was when measured.
"""

import math
from dataclasses import dataclass

BYTES_A_VALUE = 8
ALL_TO_ALLS_A_SOLVE = 2
MESSAGE_VALUES = 1 << 16
"""A slab goes in rounds, each with about this many values for every rank."""

# Multigrid's, as in src/multigrid.
BYTES_A_SINGLE = 4
OVERLAP = 4
EXCHANGES_A_VISIT = 4
LEAST_UNKNOWNS_A_RANK = 500
COARSEST = 128


@dataclass(frozen=True)
class Network:
    latency: float
    """Seconds a message."""
    bandwidth: float
    """Bytes a second that each rank can send."""


@dataclass(frozen=True)
class Counts:
    """One solve or cycle on the fullest rank."""

    busy_ranks: int
    unknowns: int
    messages: int
    bytes_sent: float

    def network_seconds(self, network: Network) -> float:
        return self.messages * network.latency + self.bytes_sent / network.bandwidth


def count(cells: tuple[int, ...], ranks: int, exchange: str) -> Counts:
    """For values on all sides. Ranks beyond the number of layers idle."""
    *within, layers = (n - 1 for n in cells)
    layer = math.prod(within)
    busy = min(ranks, layers)
    slab = math.ceil(layers / busy) * layer
    exchanged = {"transpose": slab, "interface": 2 * layer}[exchange]
    sent = ALL_TO_ALLS_A_SOLVE * BYTES_A_VALUE * exchanged * (busy - 1) / busy
    rounds = math.ceil(exchanged / busy / MESSAGE_VALUES)
    return Counts(busy, slab, ALL_TO_ALLS_A_SOLVE * rounds * (busy - 1), sent)


def count_cycle(cells: tuple[int, ...], ranks: int) -> Counts:
    """A multigrid cycle for a uniform conductivity, on a rank that has neighbours and keeps a part of every level.

    Each level has half the layers of the one above and twice its visits. A rough field's levels
    shrink more slowly, so it has about one more of them on several ranks.
    """
    *within, layers = cells
    layer = math.prod(within)
    busy = holders = min(ranks, layers // 2)
    unknowns = math.ceil(layers / busy) * layer
    # The load goes to each neighbour, and then the red values.
    messages = 2 * min(holders - 1, 2)
    values = 0.75 * messages * OVERLAP * layer
    visits = 1
    while holders > 1 and layers * layer > COARSEST:
        layers, layer = max(layers // 2, 1), max(layer >> len(within), 1)
        stride = 1 << (math.ceil(ranks * LEAST_UNKNOWNS_A_RANK / (layers * layer)) - 1).bit_length()
        before, holders = holders, max(min(math.ceil(ranks / stride), layers // 2), 1)
        # It returns the values of the ranks that it took over from.
        messages += visits * (math.ceil(before / holders) - 1)
        values += visits * layers * layer * (1 / holders - 1 / before)
        visits *= 2
        sent = visits * EXCHANGES_A_VISIT * min(holders - 1, 2)
        messages += sent
        values += sent * layer / 2
    return Counts(busy, unknowns, messages, BYTES_A_SINGLE * values)
