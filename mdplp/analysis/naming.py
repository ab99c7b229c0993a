"""Short names for policies, the same in every process and run.

A label lists the action of each state that has a choice, in the order of the states: "132122",
or "run run repair". A randomised state reads "(1:0.75,3:0.25)", stages are parted by "|", and a
mixture reads "0.4*12 + 0.6*21". Where that is too long the actions are listed by observation,
or else repeats are counted, "run{7} repair{3}". Failing that the label is a digest of the actions,
"#1f0c9a7be2", with one of their probabilities if it randomises, "#1f0c9a7be2~5d41402a".
A controller reads "16 nodes #1f0c9a7be2".
"""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import groupby

import numpy as np

from mdplp.labels import Label
from mdplp.model.controller import Controller
from mdplp.model.policy import AnyPolicy, Mixture, Policy
from mdplp.numerics.arrays import Ints

_LONGEST = 40  # characters that still fit a table's column
_DIGITS = 4  # of a probability: solvers disagree in later ones
_NUMBER = r"\d(?:\.\d+)?(?:e-\d+)?"


def policy_label(policy: AnyPolicy) -> str:
    """At most 40 characters that depend only on what the policy does."""
    if isinstance(policy, Mixture):
        drawn = sorted((policy_label(each), p) for p, each in policy.components)
        text = " + ".join(f"{p:.{_DIGITS}g}*{label}" for label, p in drawn)
    elif isinstance(policy, Controller):
        rows = policy.to_frame().round(_DIGITS).map(_text).to_csv()
        text = f"{len(policy)} nodes {_digest([rows.encode()])}"
    elif isinstance(policy, Policy):
        text = _by_state(policy) or _by_observation(policy) or _in_runs(policy) or _hashed(policy)
    else:
        runs = [(label, len(list(run))) for label, run in groupby(map(policy_label, policy))]
        text = "|".join(label if count == 1 else f"{label} x{count}" for label, count in runs)
    return text if len(text) <= _LONGEST else _digest([text.encode()])


def policy_columns(policies: Sequence[AnyPolicy | None]) -> tuple[list[str], np.ndarray]:
    """The labels of policies, and the policies as cells that pandas does not look into."""
    labels = ["infeasible" if policy is None else policy_label(policy) for policy in policies]
    return labels, np.fromiter(policies, object, len(policies))


def without_probabilities(label: str) -> str:
    """The actions of a label alone, as in "1(1,3)3": what stays while a policy drifts."""
    return re.sub(rf":{_NUMBER}(?=[,)])|{_NUMBER}\*|(?<=#\w{{10}})~\w{{8}}", "", label)


def _by_state(policy: Policy) -> str | None:
    return _listed(policy, np.arange(len(policy)))


def _by_observation(policy: Policy) -> str | None:
    seen = policy.mdp._seen
    if seen is None or seen.max() > _LONGEST or (states := policy._anchors) is None:
        return None
    text = _listed(policy, states)
    return text and f"seen {text}"


def _in_runs(policy: Policy) -> str | None:
    """The rules with their repeats counted, which suits a control limit."""
    mdp, used = policy.mdp, np.flatnonzero(policy.weights)
    used = used[(np.diff(mdp.offsets) > 1)[mdp.pair_state[used]]]
    state, action = mdp.pair_state[used], mdp.pair_action[used]
    randomised = policy.weights[used] < 1
    first = np.diff(state, prepend=-1) > 0
    code = np.where(randomised, -1 - state, action)[first]  # equal where a rule repeats
    state = state[first]
    starts = np.flatnonzero(np.append(True, np.diff(code) != 0))
    if starts.size > _LONGEST:
        return None
    runs = zip(state[starts].tolist(), np.diff(starts, append=state.size).tolist(), strict=True)
    text = " ".join(_rule(policy[mdp.states[s]]) + f"{{{n}}}" * (n > 1) for s, n in runs)
    return text if len(text) <= _LONGEST else None


def _hashed(policy: Policy) -> str:
    names, pairs, probabilities = _contents(policy)
    suffix = "" if policy.deterministic else "~" + _digest([probabilities])[-8:]
    return _digest([names, pairs]) + suffix


def _listed(policy: Policy, states: Ints) -> str | None:
    """The rules of those states that have a choice, side by side; None if that is too long."""
    mdp = policy.mdp
    choices = states[np.diff(mdp.offsets)[states] > 1]
    if choices.size > _LONGEST:
        return None
    offered = np.unique(mdp.pair_action[np.isin(mdp.pair_state, choices)]).tolist()
    separator = "" if all(len(_text(mdp.actions[a])) == 1 for a in offered) else " "
    text = separator.join(_rule(policy[mdp.states[s]]) for s in choices.tolist()) or "-"
    return text if len(text) <= _LONGEST else None


def _rule(rule: Mapping[Label, float]) -> str:
    if len(rule) == 1:
        return _text(next(iter(rule)))
    return "(" + ",".join(f"{_text(a)}:{p:.{_DIGITS}g}" for a, p in rule.items()) + ")"


def _text(action: Label) -> str:
    """An action as text. A set is sorted, because its own order differs between processes."""
    if isinstance(action, Set):
        return "{" + ",".join(sorted(map(_text, action))) + "}"
    if isinstance(action, tuple):
        return "[" + ",".join(map(_text, action)) + "]"
    return str(action)


def _contents(policy: Policy) -> tuple[bytes, bytes, bytes]:
    """The pairs in use and their probabilities, with actions by name and not by position."""
    mdp, used = policy.mdp, np.flatnonzero(policy.weights)
    actions, position = np.unique(mdp.pair_action[used], return_inverse=True)
    names, rank = np.unique([_text(mdp.actions[a]) for a in actions], return_inverse=True)
    probabilities = np.rint(policy.weights[used] * 10**_DIGITS)
    table = np.array([mdp.pair_state[used], rank[position], probabilities], "<i8")
    table = table[:, np.lexsort(table[1::-1])]
    return "\0".join(names).encode(), table[:2].tobytes(), table[2].tobytes()


def _digest(contents: Iterable[bytes]) -> str:
    return "#" + hashlib.sha256(b"".join(contents)).hexdigest()[:10]
