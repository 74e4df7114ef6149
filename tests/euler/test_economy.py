import numpy as np
import pytest
from numpy.linalg import inv, matrix_power

from cda.analysis import TodaWalshEconomy
from cda.errors import InputError

ECONOMY = TodaWalshEconomy()
A, SIGMA, G = map(np.array, (ECONOMY.persistence, ECONOMY.shock_covariance, ECONOMY.mean_growth))
STATE = np.array([-0.05, 0.2])


def test_prices_and_the_bill_satisfy_the_euler_equation_by_quadrature():
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    shocks = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) @ np.linalg.cholesky(SIGMA).T
    after = G + A @ (STATE - G) + shocks
    m = 29 / 30 * np.exp(28 * 0.0645**2 - 7 * after[:, 0])
    assert weights @ m * ECONOMY.risk_free(STATE) == pytest.approx(1, rel=1e-12)
    for column, claim in enumerate(["consumption", "dividend"]):
        payoff = np.exp(after[:, column]) * (ECONOMY.price_ratio(after, claim) + 1)
        assert weights @ (m * payoff) == pytest.approx(ECONOMY.price_ratio(STATE, claim), rel=1e-11)


def test_the_price_is_the_papers_series():
    v, resolvent = np.array([-7, 1]), inv(np.eye(2) - A)
    tilde, sigma_n, total = resolvent @ SIGMA @ resolvent.T, 0, 0
    for n in range(1, 900):
        power = matrix_power(A, n)
        sigma_n = sigma_n + power @ tilde @ power.T
        b = A @ (np.eye(2) - power) @ resolvent
        omega = n * tilde - b @ tilde - tilde @ b.T + sigma_n
        exponent = (28 * 0.0645**2 + v @ G) * n + v @ b @ (STATE - G) + v @ omega @ v / 2
        total += (29 / 30) ** n * np.exp(exponent)
    assert ECONOMY.price_ratio(STATE) == pytest.approx(total, rel=1e-9)


def test_simulated_returns_are_priced_by_the_true_discount_factor():
    sample = ECONOMY.simulate(20_000, 1, seed=2)
    m = 29 / 30 * np.exp(28 * 0.0645**2) * sample.growth**-7
    for returns in (sample.stock_return, sample.consumption_claim_return, sample.risk_free):
        for z in (1, sample.price_dividend[:-1] - sample.price_dividend.mean()):
            errors = (m * returns - 1)[1:] * z
            assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))


@pytest.mark.parametrize("period", [0, 60])
def test_the_cross_section_is_stationary(period):
    count = 20_000
    sample = ECONOMY.simulate(60, count, seed=3)
    age = sample.age[period].astype(float)
    relative = sample.log_consumption[period] - np.log(sample.growth[: period + 1]).sum()
    variance = 0.35**2 + 0.1**2 + 0.0645**2 * age
    standardised = (relative + variance / 2) / np.sqrt(variance)
    assert abs(age.mean() - 29) < 4 * 29.5 / np.sqrt(count)
    assert abs(standardised.mean()) < 4 / np.sqrt(count)
    assert abs(standardised.var() - 1) < 4 * np.sqrt(2 / count)


def test_households_age_or_are_replaced(sample):
    assert ((np.diff(sample.age, axis=0) == 1) | (sample.age[1:] == 0)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": 0.2}, "no finite price"),
        ({"death_rate": 0}, "death_rate"),
        ({"persistence": ((1, 0), (0, 0))}, "eigenvalues"),
        ({"risk_aversion": np.nan}, "finite"),
        ({"risk_aversion": "7"}, "finite"),
        ({"persistence": 0.5}, "form of"),
        ({"mean_growth": 0.02}, "form of"),
    ],
)
def test_an_economy_without_an_equilibrium_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        TodaWalshEconomy(**change).simulate(5, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ECONOMY.price_ratio(STATE, "dividends"), "Did you mean 'dividend'"),
        (lambda: ECONOMY.price_ratio(0.02), "is a pair"),
        (lambda: ECONOMY.risk_free([1, 2, 3]), "is a pair"),
        (lambda: ECONOMY.simulate(10.5, 5), "whole number"),
        (lambda: ECONOMY.simulate(5, 5, seed=-1), "seed"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
