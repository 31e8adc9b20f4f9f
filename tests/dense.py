"""The paper's algorithms, line by line, on dense NumPy matrices. Shares no code with sagenn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax


def derivatives(loss, eta, y):
    """Closed-form d loss / d eta (n, C) and second derivatives (n, C, C)."""
    if loss == "softmax":
        p = softmax(eta, axis=1)
        return p - y, p[:, :, None] * (np.eye(eta.shape[1]) - p[:, None, :])
    first, second = {
        "squared": lambda: (eta - y, np.ones_like(eta)),
        "logistic": lambda: (expit(eta) - y, expit(eta) * expit(-eta)),
        "poisson": lambda: (np.exp(eta) - y, np.exp(eta)),
        "pseudo-huber": lambda: ((eta - y) / np.hypot(1, eta - y), np.hypot(1, eta - y) ** -3),
    }[loss]()
    return first, second[:, :, None] * np.eye(eta.shape[1])


def subgroup_features(members, values, variances):
    """Z: for each group, A, A X, A y and perhaps their squares."""
    own = np.column_stack([np.ones(len(values)), values] + [values**2] * variances)
    return (members[:, :, None] * own[:, None, :]).reshape(len(values), -1)


def independent_columns(z):
    """The coordinates that are not redundant with the earlier ones and an intercept."""
    basis, kept = np.ones((len(z), 1)) / np.sqrt(len(z)), []
    for j, column in enumerate(z.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-8 * max(np.linalg.norm(column), 1):
            basis, kept = np.column_stack([basis, rest / np.linalg.norm(rest)]), [*kept, j]
    return kept


@dataclass
class Dense:
    source: np.ndarray  # Heads are (outputs, 1 + features), the bias first.
    adapted: np.ndarray
    std_error: np.ndarray
    gamma: float
    shift_variance: float
    rank: int


def sage(features, y, z, target_mean, n_t, loss="squared", gamma=None, weights=None, bias=True):
    """SAGE-NN for the features of a frozen encoder; `y` is (n, outputs)."""
    w = np.ones(len(y)) if weights is None else np.asarray(weights, float)
    n_s, w = w.sum() ** 2 / (w**2).sum(), w / w.sum()

    def covariance(a):
        return (w * (a - w @ a).T) @ (a - w @ a)

    # Standardise the last hidden layer, and refit the head by Newton's method.
    mean = w @ features * bias
    sd = np.sqrt(w @ (features - mean) ** 2)
    x = np.column_stack([np.ones(len(y))] * bias + [(features - mean) / sd])
    theta = np.zeros((y.shape[1], x.shape[1]))
    for step in range(80):
        first, second = derivatives(loss, x @ theta.T, y)
        u = (first[:, :, None] * x[:, None, :]).reshape(len(y), -1)
        hessian = np.einsum("n,ncd,ni,nj->cidj", w, second, x, x, optimize=True)
        inverse = np.linalg.pinv(hessian.reshape(theta.size, -1), rcond=1e-12, hermitian=True)
        move = (inverse @ (w @ u)).reshape(theta.shape)
        if step and np.abs(move).max() < 1e-11:
            break
        theta = theta - move / max(1, np.abs(x @ move.T).max() * (loss != "squared") / 2)
    assert np.abs(w @ u).max() < 1e-9

    # Algorithm 1: regress the gradients on the subgroup features.
    kept = independent_columns(z)
    z, difference = z[:, kept], (target_mean - w @ z)[kept]
    design = np.column_stack([np.ones(len(z)), z]) * np.sqrt(w)[:, None]
    beta = np.linalg.lstsq(design, u * np.sqrt(w)[:, None], rcond=None)[0][1:]
    psi = beta.T @ difference

    # Algorithm 2: the step size.
    sampling = 1 / n_s + 1 / n_t
    values, vectors = np.linalg.eigh(sampling * covariance(z))
    standardised = vectors @ np.diag(values**-0.5) @ vectors.T @ difference
    shift_variance = sampling * max(standardised @ standardised / len(kept) - 1, 0)
    if gamma is None:
        gamma = (1 / n_s + shift_variance) / (1 / n_s + shift_variance + 1 / n_t)
    adapted = theta - gamma * (inverse @ psi).reshape(theta.shape)

    # The plug-in influence functions.
    xi = (z - target_mean[kept]) @ beta
    phi_s, phi_t = -(u - gamma * xi) @ inverse, gamma * xi @ inverse
    variance = covariance(phi_t) / n_t + (1 / n_s + shift_variance) * covariance(phi_s)

    back = np.diag(1 / sd)
    if bias:
        back = np.block([[1, -mean / sd], [np.zeros((len(sd), 1)), back]])
    whole = np.kron(np.eye(len(theta)), back)
    std_error = np.sqrt(np.diag(whole @ variance @ whole.T)).reshape(theta.shape)
    return Dense(theta @ back.T, adapted @ back.T, std_error, gamma, shift_variance, len(kept))
