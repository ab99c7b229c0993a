"""The programme as linear rows and products of ratios, the form that the proof relaxes.

A *block* is the flow of the states that share an observation, within one connected part of the
model. A policy may use the observation alone if and only if each block has rank one:

    x[s, a] = m * b[s] * theta[a],   b[s] = sum_a x[s, a] / m,   theta[a] = sum_s x[s, a] / m,

where `m` is the block's total. Scaling the rows of a block keeps its rank, so each state's flow is
measured in units of its cap. Where `theta` has several blocks or appears in a limit, it is a column
too, tied to each block by `sum_s x[s, a] = m * theta[a]`.
"""

import math

import numpy as np
import scipy.sparse as sp

from mdplp.core.rows import Products
from mdplp.numerics.arrays import Bools, Floats, Ints, summed
from mdplp.solvers.memoryless.caps import flow_caps
from mdplp.solvers.memoryless.resolvent import Dynamics
from mdplp.solvers.memoryless.sketch import ONE, ZERO, Pairs, Ratios, Sketch
from mdplp.solvers.memoryless.space import Space
from mdplp.solvers.memoryless.terms import Terms

MARGIN = 1e-10
"""Sides of a box are moved out by this, which is far above their rounding."""

_EASED = 1e-12


class Lifting:
    """The columns, rows, ratios and pairs of the policies that cost at most `cutoff`.

    With `passing`, it has the flow `y` on the way to a recurrent class, and a ratio for every
    action probability. The objective is measured in `unit`, and a variable of the user's that has
    no bound in units of its value in `z`.
    """

    def __init__(
        self, space: Space, dynamics: Dynamics, cutoff: float, unit: float, z: Floats, careful: bool
    ) -> None:
        self.space, self.dynamics, self.careful = space, dynamics, careful
        passing = self.passing = careful and dynamics.average
        sketch = self._sketch = Sketch()
        self._add_variables(cutoff, z)
        self._add_balance()
        if passing:
            self._add_passing()
        self._add_blocks()
        space.deadline.check()
        self._add_user_ratios()
        self._add_limits()
        _, column, value = self._entries(Terms.of(space.objective_row(math.inf)))
        self.lower, self.upper = sketch.joined("columns")
        self.cost = summed(column, value / unit, self.lower.size)
        self.cost[ONE] += space.form.offset / unit
        self.ratios = Ratios(*sketch.joined("ratios"))
        p, q, *columns = sketch.joined("pairs")
        self.pairs = Pairs(np.column_stack(columns).astype(np.int32), p, q)
        equations, inequalities = (
            _tidy((self.lower != 0) | (self.upper != 0), *sketch.joined(kind))
            for kind in ("equations", "inequalities")
        )
        self.equations = equations.shape[0]
        self.matrix = sp.vstack((equations, inequalities), format="csr").tocoo()
        self.splittable = np.isin(np.arange(self.ratios.top.size), (p[p != ZERO], q[p != ZERO]))
        self.splittable |= self.ratios.integer
        if space.aliasing.deterministic:
            self.splittable[self.mass] = False

    def first_sides(self) -> Ints:
        """The sides worth narrowing at first, when little is known and `theta` would not move."""
        upper = self.splittable.copy()
        upper[self.entry] = False
        lower = upper.copy()
        if self.beliefs.size:
            lower[self.mass] = True
        return np.flatnonzero(np.concatenate((lower, upper)))

    def policy(self, v: Floats, fallback: Floats) -> tuple[Floats, Floats]:
        """The policy and the user's variables of a relaxed solution."""
        space, z = self.space, self.space.layout.z
        if self.passing:
            fallback = space.normalised(space.pooled(v[self.y] * self.y_scale), fallback)
        theta = space.normalised(space.pooled(v[self.x] * self.scale[space.form.x]), fallback)
        stated = space.stated[space.owner]
        theta[stated] = v[self.theta[stated]]
        return space.normalised(theta), v[self.column[z]] * self.scale[z]

    def _add_variables(self, cutoff: float, z: Floats) -> None:
        """`column` and `scale` say where each of the programme's variables is, and in what unit."""
        space, dynamics = self.space, self.dynamics
        layout, x = space.layout, space.form.x
        cap = flow_caps(space, cutoff)
        largest = np.maximum.reduceat(cap, dynamics.offsets[:-1])
        self.point_scale = _power_of_two(largest)
        self.scale = np.ones(layout.lower.size)
        self.scale[x] = self.point_scale[dynamics.point]
        reach = np.maximum(-layout.lower[layout.z], layout.upper[layout.z])
        reach = np.where(reach < np.inf, reach, np.maximum(np.abs(z), 1.0))
        self.scale[layout.z] = np.where(layout.integer[layout.z], 1.0, _power_of_two(reach))
        self.column = np.full(layout.lower.size, -1)
        self.cap = cap / self.scale[x]
        self.x = self.column[x] = self._sketch.columns(0.0, self.cap)
        self.y = np.zeros(0, int)
        box = (side[layout.z] / self.scale[layout.z] for side in (layout.lower, layout.upper))
        self.column[layout.z] = self._sketch.columns(*box)
        self._ratio = np.full(layout.lower.size, -1)

    def _add_passing(self) -> None:
        """Hordijk and Kallenberg's rows: the start is carried by `y` to where the time is spent."""
        dynamics, sketch, point = self.dynamics, self._sketch, self.dynamics.point
        leaving = np.maximum.reduceat(dynamics.leave, dynamics.offsets[:-1])
        self.y_scale = 1 / _power_of_two(leaving)[point]
        self.y_cap = np.where((leaving > 0) & dynamics.reached(), np.inf, 0.0)[point]
        self.y = sketch.columns(0.0, self.y_cap)
        moves, mover = dynamics.moves, dynamics.mover
        sketch.rows(
            "equations",
            dynamics.points,
            (point, self.x, dynamics.duration * self.point_scale[point]),
            (point, self.y, dynamics.leave * self.y_scale),
            (moves.indices, self.y[mover], -moves.data * self.y_scale[mover]),
            (np.arange(dynamics.points), ONE, -dynamics.start),
        )

    def _add_blocks(self) -> None:
        """Add the blocks. `entry` gives the ratio of each action probability that has one."""
        space, dynamics, sketch = self.space, self.dynamics, self._sketch
        aliasing, layers = space.aliasing, 1 + self.passing
        occupation, cap = np.concatenate((self.x, self.y)), self.cap
        if self.passing:
            cap = np.concatenate((cap, self.y_cap))
        point, rule = np.tile(dynamics.point, layers), np.tile(aliasing.rule, layers)
        layer = np.arange(occupation.size) // self.x.size
        state, seen = point + layer * dynamics.points, space.owner[rule]
        live = (summed(state, cap) > 0)[state]
        count = np.bincount(space.owner[rule[live]], minlength=space.first.size)
        actions = np.diff(aliasing.offsets)
        tied = space.stated.copy()
        tied |= self.careful & (actions > 1)
        decided = (actions > 1) & (count > (0 if aliasing.deterministic else actions))
        cells = np.flatnonzero(live & (decided | tied)[seen])
        occupation, cap, state = occupation[cells], cap[cells], state[cells]
        seen, rule = seen[cells], rule[cells]
        place = (dynamics.part[point[cells]] * layers + layer[cells]) * space.first.size + seen

        block, block_cell = _numbered(place)
        member, member_cell = _numbered(state)
        action, action_cell = _numbered(block * space.owner.size + rule)
        visits, visits_cap = sketch.sums(member, occupation, cap)
        chosen, _ = sketch.sums(action, occupation, cap)
        mass, mass_cap = sketch.sums(block[member_cell], visits, visits_cap)
        self.sums = np.concatenate((visits, chosen, mass))
        self.mass = sketch.ratios(mass, ONE, 0.0, mass_cap)
        tied |= np.bincount(seen[block_cell], minlength=tied.size) > 1

        action_block, action_rule = block[action_cell], rule[action_cell]
        own = ~tied[space.owner[action_rule]]
        self.entry = np.full(space.owner.size, ZERO)
        self.entry[action_rule[own]] = sketch.ratios(
            chosen[own],
            mass[action_block[own]],
            0.0,
            1.0,
            space.owner[action_rule[own]],
            aliasing.deterministic,
        )
        theta = self._add_theta(tied)
        ratio, at = self.entry[action_rule], action_block
        sketch.confine(ratio, chosen, mass[at])
        sketch.pairs(
            self.mass[at[~own]],
            ratio[~own],
            chosen[~own],
            theta[action_rule[~own]],
            mass[at[~own]],
            ONE,
        )

        member_block = block[member_cell]
        shared = np.bincount(member_block)[member_block] > 1
        lower, upper = _beliefs(self, state[member_cell], member_block)
        belief = np.full(shared.size, -1)
        belief[shared] = sketch.ratios(
            visits[shared],
            mass[member_block[shared]],
            lower[shared],
            upper[shared],
            space.first.size + member_block[shared],
        )
        sketch.confine(belief[shared], visits[shared], mass[member_block[shared]])
        both = shared[member]
        columns = (occupation, chosen[action], visits[member], mass[block])
        sketch.pairs(belief[member[both]], self.entry[rule[both]], *(c[both] for c in columns))
        self.beliefs = belief[shared]
        self.flows, self.theta = np.concatenate((self.x, self.y)), theta
        self.flow_entry = np.tile(self.entry[aliasing.rule], layers)

    def _add_theta(self, tied: Bools) -> Ints:
        """A column for each action probability of these observations."""
        space, sketch = self.space, self._sketch
        entries = np.flatnonzero(tied[space.owner])
        theta, owner = np.full(space.owner.size, -1), space.owner[entries]
        theta[entries] = sketch.columns(0.0, np.ones(entries.size))
        self.entry[entries] = sketch.ratios(
            theta[entries], ONE, 0.0, 1.0, owner, space.aliasing.deterministic
        )
        sketch.confine(self.entry[entries], theta[entries], ONE)
        row, count = _numbered(owner)[0], int(tied.sum())
        sketch.rows("equations", count, (row, theta[entries], 1.0), (np.arange(count), ONE, -1.0))
        if space.form.aliasing:
            self.column[space.layout.theta] = theta
            self._ratio[space.layout.theta] = self.entry
        return theta

    def _add_user_ratios(self) -> None:
        """A ratio to `ONE` for each of the user's variables, and for each flow in a product."""
        form, layout = self.space.form, self.space.layout
        wanted = np.zeros(self.column.size, bool)
        for terms in (form.limits.products, form.cost_products):
            wanted[terms.left] = wanted[terms.right] = True
        wanted[layout.theta], wanted[layout.z] = False, True
        lower, upper = self._sketch.joined("columns")
        column = self.column[wanted]
        self._ratio[wanted] = self._sketch.ratios(
            column, ONE, lower[column], upper[column], integer=layout.integer[wanted]
        )
        self._sketch.confine(self._ratio[wanted], column, ONE)

    def _entries(self, terms: Terms) -> tuple[Ints, Ints, Floats]:
        """The scaled entries of rows, with a new column for each product."""
        products, scale = terms.products, self.scale
        weight = products.weight * scale[products.left] * scale[products.right]
        return (
            np.concatenate((terms.row, products.row)),
            np.concatenate((self.column[terms.column], self._products(products))),
            np.concatenate((terms.value * scale[terms.column], weight)),
        )

    def _products(self, terms: Products) -> Ints:
        if not len(terms):
            return np.zeros(0, int)
        sketch, count = self._sketch, np.arange(len(terms))
        left, right = self.column[terms.left], self.column[terms.right]
        box = np.array(sketch.joined("columns"))
        twin = sketch.columns(*box[:, right])  # so that a square has no column twice in a row
        sketch.rows("equations", count.size, (count, twin, 1.0), (count, right, -1.0))
        with np.errstate(invalid="ignore"):
            corners = (box[:, None, left] * box[None, :, right]).reshape(4, -1)
        corners[np.isnan(corners)] = 0.0
        product = sketch.columns(np.where(left == right, 0, corners.min(0)), corners.max(0))
        sketch.pairs(self._ratio[terms.left], self._ratio[terms.right], product, twin, left, ONE)
        return product

    def _add_balance(self) -> None:
        """The rows of the balance that are on `x` alone."""
        terms = Terms.of(self.space.layout.balance)
        kept, every = terms.within(self.space.form.x), np.arange(len(terms))
        row, column, value = (field[kept[terms.row]] for field in self._entries(terms))
        right = (every, ONE, -terms.upper * kept)
        self._sketch.rows("equations", len(terms), (row, column, value), right)

    def _add_limits(self) -> None:
        """Each limit is eased by rounding, since it may be the very level of the best policy."""
        terms = self.space.limits
        row, column, value = self._entries(terms)
        for sign, side in ((1.0, terms.lower), (-1.0, terms.upper)):
            kept = np.isfinite(side)
            left = (row, column, sign * value * kept[row])
            right = (np.flatnonzero(kept), ONE, _EASED * np.abs(side[kept]) - sign * side[kept])
            self._sketch.rows("inequalities", len(terms), left, right)


def _beliefs(lifting: Lifting, state: Ints, block: Ints) -> tuple[Floats, Floats]:
    """The first box on `b`: it is a mixture of the laws by which the block can be entered."""
    dynamics = lifting.dynamics
    lower, upper = np.zeros(state.size), np.ones(state.size)
    position = np.full(dynamics.points, -1)
    on_x = np.flatnonzero(state < dynamics.points)
    position[state[on_x]] = on_x
    source, target, chance = dynamics.arrivals()
    kept = (position[target] >= 0) & np.append(lifting.cap > 0, True)[source]
    member, weight = position[target[kept]], chance[kept] / lifting.point_scale[target[kept]]
    way, first = _numbered(source[kept] * state.size + block[member])
    share = weight / summed(way, weight)[way]
    least, most = np.ones(state.size), np.zeros(state.size)
    np.minimum.at(least, member, share)
    np.maximum.at(most, member, share)
    ways = np.bincount(block[member[first]], minlength=state.size)[block]
    always = (np.bincount(member, minlength=state.size) == ways) & (ways > 0)
    lower[always] = np.maximum(least[always] - MARGIN, 0.0)
    upper[ways > 0] = np.minimum(most[ways > 0] + MARGIN, 1.0)
    return lower, upper


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The rank of each key among the distinct ones, and where each of those first occurs."""
    _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
    return rank, first


def _power_of_two(sizes: Floats) -> Floats:
    """Units near these sizes that divide without rounding; 1 for 0 and infinity."""
    return np.exp2(np.ceil(np.log2(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))))


def _tidy(live: Bools, row: Ints, column: Ints, value: Floats) -> sp.csr_array:
    """The rows with entries in `live` columns, each scaled by its largest."""
    kept = (value != 0) & live[column]
    row, column, value = _numbered(row[kept])[0], column[kept], value[kept]
    largest = np.zeros(row.max(initial=-1) + 1)
    np.maximum.at(largest, row, np.abs(value))
    entries = value / _power_of_two(largest)[row], (row, column)
    return sp.csr_array(entries, shape=(largest.size, live.size))
