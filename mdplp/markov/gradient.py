"""The policy gradient theorem, on an evaluated policy.

With `h` the policy's values, the derivative of `cost @ occupation` in the probability of action
`a` at state `s` is `visits[s] * advantage[s, a]`, where

    advantage[s, a] = cost[s, a] + sum_t P[s, a, t] h[t] - h[s]

(Sutton, McAllester, Singh and Mansour 1999). In the long run `h` is the bias, and the gain is taken
off the cost. But the gain jumps where an action starts to join two recurrent classes. So both
factors are those of a faint discount `rate`, by the first two terms of their Laurent series
(Puterman, 8.2), and a jump shows as a very steep slope.
"""

import numpy as np

from mdplp.core.kernel import Kernel
from mdplp.core.result import PolicyEvaluation
from mdplp.markov.evaluation import JointEvaluation
from mdplp.markov.staged import StagedEvaluation
from mdplp.markov.stationary import AverageEvaluation, StationaryEvaluation
from mdplp.numerics.arrays import Floats
from mdplp.numerics.sparse import drift

_FAINT = 1e-10  # the discount of one decision: far below the rate at which chains mix


def policy_gradient(kernel: Kernel, evaluation: PolicyEvaluation, cost: Floats) -> Floats:
    """The derivative of `cost @ occupation` in each weight, for changes that keep a policy."""
    evaluation = _on_joint_states(evaluation)
    occupation = evaluation.occupation
    if isinstance(evaluation, AverageEvaluation) and evaluation.classes.min() < 0:
        occupation = occupation + _rate(kernel) * evaluation.transient_visits
    visits = kernel.points.total(occupation)
    return visits[kernel.points.pair_state] * advantages(kernel, evaluation, cost)


def advantages(kernel: Kernel, evaluation: PolicyEvaluation, cost: Floats) -> Floats:
    """What taking each column's action once, and then following the policy, adds to `cost`."""
    evaluation, state = _on_joint_states(evaluation), kernel.pair_state
    if isinstance(evaluation, StagedEvaluation):
        now = evaluation.stage_values(cost)
        later = np.vstack((now[1:], np.zeros(kernel.states)))
        return cost + ((kernel.matrix @ later.T).T - now[:, state]).ravel()
    assert isinstance(evaluation, StationaryEvaluation)
    values = evaluation.solve(cost)
    advantage = cost + drift(kernel.matrix, state, values.high, values.low)[0]
    if kernel.termination is not None:
        return advantage - kernel.termination * values.high[state]
    if values.gain.min() < values.gain.max():
        advantage += drift(kernel.matrix, state, values.gain, None)[0] / _rate(kernel)
    return advantage - kernel.duration * values.gain[state]


def _on_joint_states(evaluation: PolicyEvaluation) -> PolicyEvaluation:
    """A policy that ignores a sensor's readings may still gain by heeding them."""
    return evaluation.joint if isinstance(evaluation, JointEvaluation) else evaluation


def _rate(kernel: Kernel) -> float:
    return _FAINT / float(kernel.duration.mean())
