import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf

from creditbayes.numerics.kalman import surprises


def test_surprises_are_the_readings_whitened_by_their_covariance():
    """For a stationary AR(2) with the partial autocorrelations 0.7 and -0.4, and a gap."""
    laws = [(0, 0, 1), (0.7, 0, np.sqrt(0.51)), (0.98, -0.4, np.sqrt(0.51 * 0.84))]
    rng = np.random.default_rng(0)
    readings = rng.normal(size=(2, 8))
    readings[:, 3] = np.nan
    noise = rng.uniform(0, 0.5, (2, 8))
    seen = ~np.isnan(readings[0])
    found = surprises(readings, noise, laws)
    assert np.isnan(found[:, ~seen]).all()
    for row in range(2):
        covariance = toeplitz(arma_acf([1, -0.98, 0.4], [1], 8)) + np.diag(noise[row])
        root = np.linalg.cholesky(covariance[seen][:, seen])
        np.testing.assert_allclose(found[row, seen], np.linalg.solve(root, readings[row, seen]))
