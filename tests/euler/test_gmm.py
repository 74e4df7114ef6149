import numpy as np
import pandas as pd
import pytest

from cda.analysis.moments import gmm, j_test, jacobian, long_run_covariance
from cda.errors import InputError


@pytest.fixture
def linear():
    """A regression with an endogenous regressor and four instruments."""
    rng = np.random.default_rng(1)
    z = np.column_stack([np.ones(300), rng.normal(size=(300, 3))])
    shock = rng.normal(size=300) * (1 + np.abs(z[:, 1]))
    x = np.column_stack([np.ones(300), z[:, 1:].sum(axis=1) + shock / 2])
    y = x @ [1.0, -2.0] + shock
    return x, y, z, lambda theta: z * (y - x @ theta)[:, None]


def linear_estimate(x, y, z, weights):
    return np.linalg.solve(x.T @ z @ weights @ z.T @ x, x.T @ z @ weights @ z.T @ y)


def test_given_weights_give_two_stage_least_squares_with_whites_errors(linear):
    x, y, z, moments = linear
    weights = np.linalg.inv(z.T @ z)
    fit = gmm(moments, [0, 0], weights=weights, hac_lags=0, centred=False)
    theta = linear_estimate(x, y, z, weights)
    fitted = z @ weights @ z.T @ x
    influence = np.linalg.inv(fitted.T @ fitted) @ fitted.T * (y - x @ theta)
    np.testing.assert_allclose(fit.estimates, theta, rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, influence @ influence.T, rtol=1e-6)


def test_two_step_matches_the_closed_form(linear):
    x, y, z, moments = linear
    weights = np.linalg.inv(np.cov(moments(linear_estimate(x, y, z, np.eye(4))).T, ddof=0))
    theta = linear_estimate(x, y, z, weights)
    errors = moments(theta).mean(axis=0)
    fit = gmm(moments, [0, 0], hac_lags=0)
    np.testing.assert_allclose(fit.estimates, theta, rtol=1e-7)
    assert (fit.j, fit.df) == (pytest.approx(300 * errors @ weights @ errors, rel=1e-6), 2)
    assert fit.p_value == pytest.approx(np.exp(-fit.j / 2))


@pytest.mark.parametrize("weights", ["two-step", "iterated"])
def test_efficient_weights_and_errors_allow_for_the_lags(linear, weights):
    x, y, z, moments = linear
    kernel = (1 - np.abs(np.subtract.outer(range(300), range(300))) / 9).clip(0)
    theta = linear_estimate(x, y, z, np.eye(4))
    for _ in range(1 if weights == "two-step" else 50):
        matrix = np.linalg.inv(moments(theta).T @ kernel @ moments(theta))
        theta = linear_estimate(x, y, z, matrix)
    fit = gmm(moments, [0, 0], weights=weights, hac_lags=8, centred=False)
    np.testing.assert_allclose(fit.estimates, theta, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(x.T @ z @ matrix @ z.T @ x), 1e-4)


def test_iterated_estimates_do_not_depend_on_the_moments_units(linear):
    moments = linear[-1]
    plain = gmm(moments, [0, 0], weights="iterated", hac_lags=0)
    scaled = gmm(lambda t: moments(t) * [1, 100, 0.01, 1], [0, 0], weights="iterated", hac_lags=0)
    np.testing.assert_allclose(scaled.estimates, plain.estimates, rtol=1e-6)
    assert scaled.j == pytest.approx(plain.j, rel=1e-5)


def test_j_of_linear_moments_is_the_same_at_every_theta(linear):
    x, _, z, moments = linear
    covariance = np.cov(moments([1, -2]).T)
    one, other = (j_test(moments(t).mean(0), -z.T @ x, covariance, 300) for t in ([0, 0], [3, 1]))
    assert one.statistic == pytest.approx(other.statistic)


def test_gretls_published_estimates_on_halls_data(real_data):
    data = pd.read_csv(real_data / "hall-consumption.csv")[["consrat", "ewr"]].to_numpy()
    z = np.column_stack([np.ones(465), data[1:-1], data[:-2]])
    fit = gmm(
        lambda theta: z * (theta[1] * data[2:, 1] * data[2:, 0] ** -theta[0] - 1)[:, None],
        [0.5, 0.5],
        weights="iterated",
        hac_lags=0,
        centred=False,
    )
    np.testing.assert_allclose([*fit.estimates, fit.j], [1.34432, 0.991566, 11.8103], rtol=2e-4)


@pytest.mark.parametrize("centred", [True, False])
def test_long_run_covariance_is_the_bartlett_double_sum(centred):
    series = np.random.default_rng(2).normal(1, 1, (40, 2))
    rows = series - centred * series.mean(axis=0)
    kernel = (1 - np.abs(np.subtract.outer(range(40), range(40))) / 4).clip(0)
    np.testing.assert_allclose(
        long_run_covariance(series, 3, centred=centred), rows.T @ kernel @ rows / 40
    )


def test_jacobian_stays_within_bounds():
    slope = jacobian(lambda x: np.sqrt(x) ** 2 * [1, x[0] + 2], [0, 3], bounds=[(0, None)] * 2)
    np.testing.assert_allclose(slope, [[1, 0], [3, 2]], atol=1e-6)


def test_an_unidentified_parameter_gets_a_warning_and_no_standard_error(linear):
    with pytest.warns(UserWarning, match="do not identify"):
        fit = gmm(lambda t: linear[-1]([1, t[0] + t[1]]), [0, 0], weights="identity", hac_lags=0)
    assert fit.to_dict()["standard_errors"] == {"theta0": None, "theta1": None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "twostep"}, "Did you mean 'two-step'"),
        ({"weights": np.eye(3)}, "shape .4, 4."),
        ({"weights": -np.eye(4)}, "positive semi-definite"),
        ({"hac_lags": 300}, "from 0 to 299"),
        ({"bounds": [(1, 2), (None, None)]}, "outside the bounds"),
        ({"bounds": (0, 1)}, "list of 2 pair"),
        ({"names": ["a"]}, "2 parameter"),
    ],
)
def test_bad_options_are_refused(linear, options, message):
    with pytest.raises(InputError, match=message):
        gmm(linear[-1], [0, 0], **options)


def test_a_repeated_moment_is_refused(linear):
    with pytest.raises(InputError, match="singular"):
        gmm(lambda theta: linear[-1](theta)[:, [0, 1, 2, 2]], [0, 0], hac_lags=0)
