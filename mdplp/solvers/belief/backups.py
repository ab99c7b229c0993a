"""Point-based policy iteration (Pineau, Gordon and Thrun, 2003; Ji and others, 2007).

A node of a controller has a *value vector*: its expected cost from each hidden state. A *backup* at
a belief makes the best new node from those there are: an action, and a next node by observation.
The new nodes are then linked to each other in place of the old, which closes them to a controller,
and that is evaluated. For the next round each belief keeps the best vector of either kind.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mdplp.deadline import Deadline
from mdplp.markov.corrections import Corrector
from mdplp.markov.strategy import Strategy, Technique
from mdplp.numerics.arrays import Floats, Ints, summed
from mdplp.numerics.sparse import entry_rows
from mdplp.solvers.belief import tuning
from mdplp.solvers.belief.grid import Grid
from mdplp.solvers.belief.pomdp import Pomdp
from mdplp.solvers.belief.vectors import Vectors


@dataclass(frozen=True, eq=False)
class Nodes:
    """Each belongs to a block, and takes the action in one slot."""

    block: Ints
    slot: Ints
    successors: Ints  # [node, observation]; -1 where that cannot be seen next

    def moves(self, pomdp: Pomdp, onto: Vectors) -> tuple[Ints, sp.csr_array]:
        """For each node and state: its pair, and where it leads among the entries of `onto`."""
        pairs = pomdp.pairs_of(self.block, self.slot)
        rows = pomdp.outcomes[pairs]
        width = self.successors.shape[1]
        first_edge = width * np.arange(self.block.size).repeat(pomdp.widths[self.block])
        edge = first_edge[entry_rows(rows)] + pomdp.observation[rows.indices]
        columns = onto.offsets[self.successors].ravel()[edge] + pomdp.place[rows.indices]
        entries = rows.data, columns.astype(np.int32), rows.indptr.astype(np.int32)
        moves = sp.csr_array(entries, shape=(pairs.size, onto.data.size))
        return pairs, moves


@dataclass(frozen=True, eq=False)
class Valued:
    """A closed set of nodes, their value vectors, and at most what it costs from the start."""

    nodes: Nodes
    vectors: Vectors
    value: float


class Backups:
    """`vectors` are the best so far at each belief, and `best` is the best closed controller."""

    def __init__(self, grid: Grid, deadline: Deadline) -> None:
        self.grid, self.deadline, self._strategy = grid, deadline, Strategy(deadline)
        self.pomdp = grid.pomdp
        self._cost: Floats = np.zeros(0)
        self._observations = int(grid.pomdp.observation.max()) + 1
        self._centre_pairs = grid.pairs_of(grid.centres)
        self._first_beliefs = grid.beliefs.vectors(grid.beliefs.held.filled[grid.roots])
        blocks = np.arange(grid.centres.size)
        self.vectors = Vectors(grid.pomdp.widths, blocks, np.zeros(grid.pomdp.kernel.states))
        first_pairs = self._centre_pairs[grid.slot.filled[self._centre_pairs] == 0]
        self.best = Valued(self._linked(first_pairs, self.vectors), self.vectors, np.inf)

    def aim(self, pomdp: Pomdp, cost: Floats, tolerance: float) -> None:
        """From now on minimise this cost by pair, on a POMDP that terminates."""
        self.pomdp, self._cost = pomdp, cost
        self.best = self.valued(self.best.nodes, self.best.vectors, tolerance)
        self.vectors = self.best.vectors

    def improve(self, ranks: Ints, tolerance: float) -> float:
        """Back up at these beliefs, and return by how much the vectors' value at the start fell."""
        grid, pairs = self.grid, self._pairs_at(ranks)
        branches, mixing = grid.branches(pairs), grid.mixing(pairs)
        later = self.vectors.envelope(grid.beliefs.vectors(branches.beliefs))[0]
        going_on = 1 - mixing @ self.pomdp.kernel.unit
        total = branches.mean(np.ones(later.size), pairs.size)
        factor = np.divide(going_on, total, out=np.zeros(total.size), where=total > 0)
        q_values = mixing @ self._cost + factor * branches.mean(later, pairs.size)
        before = self.at_start(self.vectors)
        self._take(pairs[grid.groups(pairs).best(q_values)], tolerance)
        return before - self.at_start(self.vectors)

    def imitate(self, ranks: Ints, weights: Floats, tolerance: float) -> None:
        """Try the actions that a policy of the finite MDP takes at these beliefs."""
        pairs = self._pairs_at(ranks)
        preferred = np.pad(weights, (0, self.grid.rank.size - weights.size))[pairs]
        self._take(pairs[self.grid.groups(pairs).best(-preferred)], tolerance, self.vectors)

    def _pairs_at(self, ranks: Ints) -> Ints:
        grid = self.grid
        pairs = grid.pairs_of(np.union1d(ranks, np.append(grid.centres, grid.roots)))
        return pairs[grid.is_expanded(pairs)]

    def _take(self, pairs: Ints, tolerance: float, rivals: Vectors | None = None) -> None:
        """Make a node for each of these pairs, close them, and keep the best vectors."""
        grid, nodes = self.grid, self._linked(pairs, self.vectors)
        own, moves = nodes.moves(self.pomdp, self.vectors)
        data = self._cost[own] + moves @ self.vectors.data
        backed_up = Vectors(self.pomdp.widths, nodes.block, data)
        closed = self.valued(self._linked(pairs, backed_up, closing=True), backed_up, tolerance)
        if closed.value <= self.best.value:
            self.best = closed
        offered = closed.vectors.joined(backed_up)
        offered = offered if rivals is None else offered.joined(rivals)
        points = grid.beliefs.vectors(grid.beliefs.held.filled[grid.rank.filled[pairs]])
        self.vectors = offered.take(np.unique(offered.envelope(points)[1]))

    def at_start(self, vectors: Vectors) -> float:
        return float(self.grid.start @ self.first_nodes(vectors)[0])

    def first_nodes(self, vectors: Vectors) -> tuple[Floats, Ints]:
        """For each observation that can be the first, the least value and its node."""
        return vectors.envelope(self._first_beliefs)

    def start_of(self, vectors: Vectors) -> Floats:
        """The probability of each first node and hidden state, by entry of the vectors."""
        beliefs, entries = self._first_beliefs, vectors.entries(self.first_nodes(vectors)[1])
        shares = self.grid.start.repeat(np.diff(beliefs.offsets))
        return summed(entries, shares * beliefs.data, vectors.data.size)

    def valued(self, nodes: Nodes, guess: Vectors, tolerance: float) -> Valued:
        """Solve the equations of a closed set of nodes, to about this tolerance."""
        pairs, moves = nodes.moves(self.pomdp, guess)
        moves.sum_duplicates()
        amounts, termination = self._cost[pairs], self.pomdp.kernel.unit[pairs]
        small = pairs.size <= tuning.FACTORISED_STATES
        strategy = Strategy(self.deadline, technique=Technique.FACTORS) if small else self._strategy
        corrector, h = Corrector(moves, termination, True, strategy), guess.data - guess.data.mean()
        target = tolerance * termination.min()
        gain, residual = corrector.residual(amounts, h)
        for _ in range(tuning.CORRECTIONS):
            if (left := np.abs(residual).max()) <= target:
                break
            h += corrector.correction(residual, 0.5 * target / left)
            gain, residual = corrector.residual(amounts, h)
        vectors = Vectors(guess.widths, nodes.block, h + gain)
        return Valued(nodes, vectors, self.at_start(vectors) + (residual / termination).max())

    def _linked(self, pairs: Ints, onto: Vectors, closing: bool = False) -> Nodes:
        """A node for each pair, which goes on to the best of `onto` at each next belief.

        An observation that its belief rules out is followed as it is from the block's centre.
        If `closing`, the new nodes are those of `onto`, and a belief that has one goes to its own.
        """
        grid, both = self.grid, np.append(pairs, self._centre_pairs)
        branches = grid.branches(both)
        best = onto.envelope(grid.beliefs.vectors(branches.beliefs))[1]
        if closing:
            node = np.full(len(grid) + 1, -1)
            node[grid.rank.filled[pairs]] = np.arange(pairs.size)
            own_node = node[grid.beliefs.rank.filled[branches.beliefs]]
            best = np.where(own_node < 0, best, own_node)
        table = np.full((both.size, self._observations), -1)
        table[branches.source, branches.observation] = best[branches.target]
        block, slot = grid.blocks(grid.rank.filled[pairs]), grid.slot.filled[pairs]
        first_of_centre = np.cumsum(grid.pomdp.slots) - grid.pomdp.slots
        own, usual = table[: pairs.size], table[pairs.size + first_of_centre[block] + slot]
        return Nodes(block, slot, np.where(own < 0, usual, own))
