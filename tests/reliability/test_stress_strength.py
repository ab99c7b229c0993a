"""The stress-strength builder against closed forms, SciPy's own quadrature and Monte Carlo."""

from math import exp, pi, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from mdplp import ModelError
from mdplp.reliability import stress_strength

PHI = special.ndtr


def build(**changes):
    inputs = {
        "nature": {"G": [0.7, 0.3], "B": {"B": 0.6, "G": 0.4}},
        "stress": {"slow": 1, "fast": {"G": 3, "B": 5}},
        "new_stress": 1,
        "strength": 4,
        "thresholds": [2],
        "bands": ["low", "high"],
        "cost": {"low": [2, 1], "high": {"fast": 3, "slow": 4}},
        "replacement_cost": 9,
    }
    return stress_strength(**inputs | changes)


def row(mdp, state, action):
    return mdp.transitions.toarray()[mdp.pairs.index((state, action))]


def load(stress, strength, thresholds=(), correlation=0):
    """The chance of each band, then of failure."""
    mdp = build(
        nature={"only": [1]},
        stress={"run": stress},
        strength=strength,
        thresholds=thresholds,
        bands=None,
        cost=lambda state, action: 0,
        correlation=correlation,
    )
    return row(mdp, ("only", 0), "run")


def close(expected, rel=1e-9):
    return pytest.approx(expected, rel=rel, abs=0)


def rice_tail():
    return stats.ncx2.sf(10.0**2, 2, 1.0)


@pytest.mark.parametrize(
    ("stress", "strength", "failure"),
    [
        (stats.norm(0, 3), stats.norm(40, 4), PHI(-8)),
        (stats.norm(0, 3), stats.norm(150, 4), PHI(-30)),
        (stats.norm(1e6, 3 / 1024), stats.norm(1e6 + 40 / 1024, 4 / 1024), PHI(-8)),
        (stats.norm(0, 1), stats.norm(8, 1e-9), PHI(-8)),
        (stats.norm(-8, 1e-9), stats.norm(0, 1), PHI(-8)),
        (stats.norm(0, 3e-30), stats.norm(4e-29, 4e-30), PHI(-8)),
        (stats.lognorm(3), stats.lognorm(4, scale=exp(40)), PHI(-8)),
        (stats.expon(), stats.expon(scale=1e15), 1 / (1 + 1e15)),
        (stats.weibull_min(0.1), stats.weibull_min(0.1, scale=1e100), 1 / (1 + 1e10)),
        (stats.weibull_min(50), stats.weibull_min(50, scale=2), 1 / (1 + 2.0**50)),
        (stats.gamma(0.05), stats.gamma(0.1), special.betainc(0.1, 0.05, 0.5)),
        (stats.cauchy(), stats.cauchy(1e14), np.arctan(2e-14) / pi),
        (stats.pareto(0.5), stats.pareto(2, scale=1e30), 0.8e-15),
        (stats.beta(0.5, 0.5), stats.uniform(), 0.5),
        (stats.uniform(), stats.uniform(1 - 2**-23, 1), 2.0**-47),
        (stats.uniform(), stats.uniform(2, 1), 0),
        (stats.uniform(2, 1), stats.uniform(), 1),
        (stats.triang(0.3), stats.uniform(), 1.3 / 3),
        (stats.rice(1), stats.norm(10, 1e-9), rice_tail()),
        (stats.norm(), 9, PHI(-9)),
        (-9, stats.norm(), PHI(-9)),
        (stats.norm(), np.inf, 0),
        (3, 3, 1),
        (2.9, 3, 0),
    ],
)
def test_the_probability_of_failure_keeps_its_relative_accuracy(stress, strength, failure):
    assert load(stress, strength, [0.5, 2])[-1] == close(failure)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-20, 20), st.floats(-3, 3), st.floats(-0.999, 0.999))
def test_correlated_normals_fail_as_their_difference_says(margin, log_scale, correlation):
    scale = 10**log_scale
    deviation = sqrt(1 + scale**2 - 2 * correlation * scale)
    chances = load(stats.norm(5), stats.norm(5 + margin * deviation, scale), [4, 7], correlation)
    assert chances[-1] == close(PHI(-margin))
    assert chances[:-1].sum() == close(PHI(margin))


@pytest.mark.parametrize(("correlation", "failure"), [(1, PHI(-3)), (-1, PHI(-1))])
def test_perfect_correlation(correlation, failure):
    assert load(stats.norm(0, 2), stats.norm(3, 1), [0], correlation)[-1] == close(failure)


def test_other_distributions_are_correlated_through_their_normal_scores():
    chances = load(stats.lognorm(1), stats.lognorm(1, scale=exp(8)), [1], 0.5)
    assert chances[-1] == close(PHI(-8))


@pytest.mark.parametrize("correlation", [-0.8, 0, 0.6])
def test_bands_agree_with_monte_carlo(correlation):
    draws, cross = 400_000, correlation * 3 * 2
    x, y = np.random.default_rng(1).multivariate_normal([7, 10], [[9, cross], [cross, 4]], draws).T
    shares = np.bincount(np.where(x >= y, 3, np.digitize(x, [6, 9]))) / draws
    chances = load(stats.norm(7, 3), stats.norm(10, 2), [6, 9], correlation)
    assert (abs(shares - chances) < 4 * np.sqrt(chances * (1 - chances) / draws)).all()


def test_a_rare_band_keeps_its_relative_accuracy():
    rare = integrate.quad(lambda x: stats.norm.pdf(x) * PHI(6 - x), 9, 20, epsabs=0, epsrel=1e-12)
    assert load(stats.norm(), stats.norm(6), [9])[1] == close(rare[0])
    assert load(stats.norm(), 12, [-9, 9])[[0, 2]] == close([PHI(-9), PHI(-9) - PHI(-12)])


def test_a_fixed_value_on_a_threshold():
    assert load(2, 5, [2, 3]).tolist() == [0, 1, 0, 0]
    assert load(2, stats.uniform(0, 8), [2, 3]) == close([0, 0.75, 0, 0.25])
    assert load(stats.uniform(0, 8), 2, [2, 3]) == close([0.25, 0, 0, 0.75])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer laws")
def test_the_newer_kind_of_scipy_distribution():
    assert load(3 * stats.Normal(), stats.Normal(mu=40, sigma=4))[-1] == close(PHI(-8))
    mixed = stats.Mixture([stats.Normal(), stats.Normal(mu=1e3, sigma=1e-3)], weights=[0.9, 0.1])
    assert load(mixed, stats.Normal(mu=1e3, sigma=1e-3))[-1] == close(0.05)
    with pytest.raises(ModelError, match="continuous distribution"):
        load(stats.Binomial(n=5, p=0.5), 3)


def test_the_model_is_laid_out_in_the_users_labels():
    mdp = build()
    assert mdp.states == (("G", "low"), ("G", "high"), ("B", "low"), ("B", "high"), "F")
    assert mdp.observation == ("low", "high", "low", "high", "F")
    assert mdp.measures["cost"].tolist() == [2, 1, 4, 3, 2, 1, 4, 3, 9]
    assert mdp.measures["failure"].tolist() == [0] * 8 + [1]
    assert row(mdp, ("B", "low"), "fast") == close([0, 0.4, 0, 0, 0.6])


def test_the_restart_distribution_is_stationary_unless_given():
    assert row(build(), "F", "replace") == close([4 / 7, 0, 3 / 7, 0, 0])
    assert row(build(restart={"B": 1}), "F", "replace") == close([0, 0, 1, 0, 0])
    rare = build(nature={"G": [1 - 1e-14, 1e-14], "B": [0.5, 0.5]})
    assert row(rare, "F", "replace")[2] == close(2e-14)


def test_an_action_may_change_the_strength():
    mdp = build(strength=lambda nature, action: stats.uniform(0, 10) if action == "fast" else 0)
    assert row(mdp, ("G", "low"), "fast") == close([0, 0.7 * 0.7, 0, 0.3 * 0.5, 0.36])
    assert row(mdp, ("G", "low"), "slow")[-1] == close(1)


def test_a_row_of_costs_may_leave_out_an_action():
    mdp = build(cost={"low": [2, 1], "high": {"slow": 4}})
    assert [action for state, action in mdp.pairs if state == ("B", "high")] == ["slow"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nature": {"G": [0.7, 0.2], "B": [0, 1]}}, "nature 'G'.*sum to 0.9"),
        ({"nature": {"G": {"Bad": 1}, "B": [0, 1]}}, "nature 'G'.*unknown nature 'Bad'"),
        ({"nature": {"G": [1, 0], "B": [0, 1]}}, "restart="),
        ({"nature": [[1]]}, "Give {nature"),
        ({"restart": [1]}, "restart.*'G', 'B'"),
        ({"thresholds": [2, 1]}, "rising"),
        ({"bands": ["low"]}, "2 bands"),
        ({"bands": ["low", "F"]}, "other than 'F'"),
        ({"strength": {"G": 4}}, "not for nature 'B'"),
        ({"strength": stats.poisson(3)}, "continuous distribution"),
        ({"strength": stats.gamma}, "no parameters"),
        ({"strength": stats.norm(1, -1)}, "not valid"),
        ({"strength": stats.norm([1, 2], 1)}, "not valid"),
        ({"strength": np.nan}, "action 'slow', nature 'G': the strength is nan"),
        ({"correlation": 1.5}, "from -1 to 1"),
        ({"stress": {"replace": 1}}, "new_stress="),
        ({"cost": {"low": [1, 2]}}, r"no row for state \('G', 'high'\)"),
        ({"cost": {"low": [1], "high": [1, 2]}}, "a number for each of 'slow', 'fast'"),
        ({"cost": {"low": [1, 2], "hihg": [1, 2]}}, "Did you mean 'high'"),
        ({"cost": {"F": [1]}}, "replacement_cost="),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ModelError, match=message):
        build(**changes)
