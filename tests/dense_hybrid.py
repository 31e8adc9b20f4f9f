"""Equations (1) to (39) of docs/hybrid.md, on dense NumPy matrices. Shares no code with sagenn.

It was written from that page alone, and its names are the page's. Arrays over the cells have the
groups first and everyone last. A head is (outputs, 1 + features), with the bias first.
"""

from dataclasses import dataclass
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax
from scipy.stats import chi2, norm

LEVEL = {0: 0.4, 1e-4: 0.15, 1e-3: 0.12, 0.01: 0.12, 0.1: 0.08, 1: 0.07, 10: 0.05, 1e4: 0.01}
GROUPS = {0: 0.4, 0.0003: 0.2, 0.003: 0.2, 0.03: 0.15, 0.3: 0.05}
SLOPES = {0: 0.8, 0.003: 0.08, 0.03: 0.08, 0.3: 0.04}
SHIFT = {0: 0.6, 0.001: 0.1, 0.01: 0.1, 0.1: 0.1, 1: 0.1}
MISFIT = {0: 0.5} | {10**power: 0.5 / 11 for power in np.linspace(-4, 1, 11)}
FORECAST_ERROR = {0: 0.4, 0.003: 0.15, 0.03: 0.15, 0.3: 0.15, 3: 0.1, 100: 0.05}
ALL = -1  # The cell that the page calls *.


@dataclass
class Source:
    features: np.ndarray  # (rows, features)
    y: np.ndarray  # (rows, outputs)
    x: np.ndarray  # (rows, covariates)
    groups: np.ndarray | None = None  # (rows, groups), boolean
    weights: np.ndarray | None = None


@dataclass
class Table:
    counts: np.ndarray  # (cells,), NaN where unknown
    means: np.ndarray  # (cells, outputs + covariates), NaN where unknown


@dataclass
class Rows:
    features: np.ndarray
    x: np.ndarray | None = None
    groups: np.ndarray | None = None


def hybrid(loss, head, source, table, rows=None):
    """Every quantity of the page. `head` and `std_error` are in the features' own units."""
    h = Hybrid(loss, source)
    h.the_start(head)
    h.the_table(table)
    h.the_forecast()
    h.the_inference(h.should_show)
    if rows is not None:
        h.the_rows(rows)
        h.the_inference(h.should_show_with_rows)
    h.the_change_of_head()
    h.head = h.theta @ h.to_z + (h.loss.softmax and h.trusted) * head.mean(0)
    back = np.kron(np.eye(h.outputs), h.to_z)
    h.std_error = np.sqrt(np.diag(back.T @ h.covariance() @ back)).reshape(h.head.shape)
    return h


# Notation


def pinv(matrix):
    return np.linalg.pinv(matrix, rcond=1e-11, hermitian=True)


def whitener(covariance, variances):
    """R with R' covariance R = I. `variances` are the sizes that redundancy is judged by."""
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]) / sd[:, None]


def normalised(weights):
    """Columns that sum to one, or to zero if they are empty."""
    total = weights.sum(0)
    return weights / np.where(total > 0, total, 1)


def cov(weights, a, b=None):
    b = a if b is None else b
    return (weights * (a - weights @ a).T) @ (b - weights @ b)


def posterior(prior, log_evidence):
    """The weights with which to average over a prior, whose variances are on the first axis."""
    return softmax((np.log(list(prior.values())) + np.transpose(log_evidence)).T, axis=0)


def with_leftover(groups, leftover):
    return np.column_stack([groups, ~groups.any(1)]) if leftover else groups


class Loss:
    """The table of losses."""

    def __init__(self, name):
        self.name = name
        self.squared, self.poisson = name == "squared", name == "poisson"
        self.softmax, self.classifier = name == "softmax", name in ("logistic", "softmax")
        self.low, self.high = -np.inf if self.squared else 0, 1 if self.classifier else np.inf

    def inside(self, m, a):
        return np.clip(m, self.low + a, self.high - a)

    def g(self, m):
        m = self.inside(m, 1e-12)
        return logit(m) if self.classifier else np.log(m) if self.poisson else m

    def g_inverse(self, eta):
        return expit(eta) if self.classifier else np.exp(eta) if self.poisson else eta

    def mu(self, eta):
        return softmax(eta, axis=-1) if self.softmax else self.g_inverse(eta)

    def V(self, m):
        return m * (1 - m) if self.classifier else m if self.poisson else np.ones_like(m)

    def divisor(self, m):
        return np.maximum(self.V(m), 1e-12)

    def out(self, m):
        if not self.softmax:
            return self.g(m)
        logs = np.log(self.inside(m, 1e-12))
        return logs - logs.mean(-1, keepdims=True)

    def W(self, p):
        identity = np.eye(p.shape[1])
        if self.softmax:
            return p[:, :, None] * (identity - p[:, None, :])
        return self.V(p)[:, :, None] * identity

    def of(self, eta, y):
        if self.squared:
            return ((eta - y) ** 2).sum(1) / 2
        if self.softmax:
            return logsumexp(eta, axis=1) - (y * eta).sum(1)
        return ((np.exp(eta) if self.poisson else np.logaddexp(0, eta)) - y * eta).sum(1)

    def kept(self, matrix):
        """Except under softmax, outputs do not interact."""
        return matrix if self.softmax else np.diag(np.diag(matrix))

    def eased(self, a, d):
        """The circled plus of (33)."""
        r = np.where(d > 0, self.high - a, a - self.low)
        with np.errstate(all="ignore"):
            far = a + np.sign(d) * r * (1 - np.exp(1 - 2 * np.abs(d) / r) / 2)
        return np.where(np.abs(d) <= r / 2, a + d, far)


# (3) Judging a move


def move_evidence(s, r, n1, n2):
    nu = np.array(list(SHIFT)) + 1 / n1 + 1 / n2
    return nu, -(r * np.log(nu) + s / nu) / 2


def ev(s, r, n1, n2):
    return logsumexp(move_evidence(s, r, n1, n2)[1], b=list(SHIFT.values()))


def ev0(s, r, n1, n2):
    return move_evidence(s, r, n1, n2)[1][0]


def bel(s, r, n1, n2):
    nu, L = move_evidence(s, r, n1, n2)
    return posterior(SHIFT, L) @ (1 - 1 / (n2 * nu))


def believed(d, n1, n2):
    return bel(d @ d, len(d), n1, n2) * d


def triples():
    """(26) The prior of the level's, the slopes' and the groups' variances."""
    prior = {}
    for slopes, chance in SLOPES.items():
        allowed = {
            (level, slopes, groups): LEVEL[level] * GROUPS[groups]
            for level, groups in product(LEVEL, GROUPS)
            if slopes <= 3.1 * level and slopes <= 10.1 * groups
        }
        prior |= {triple: chance * p / sum(allowed.values()) for triple, p in allowed.items()}
    return prior


class Hybrid:
    """Each method is one equation, and leaves what it defines as attributes."""

    def __init__(self, loss, source):
        """The notation, and the refit."""
        self.loss, self.features, self.y, self.x = Loss(loss), source.features, source.y, source.x
        weights = np.ones(len(self.y)) if source.weights is None else source.weights
        self.n, self.E = weights.sum() ** 2 / (weights**2).sum(), normalised(weights)
        self.v, self.outputs = np.column_stack([self.y, self.x]), self.y.shape[1]
        self.is_x = np.arange(self.v.shape[1]) >= self.outputs

        groups = np.ones((len(self.y), 1), bool) if source.groups is None else source.groups
        self.grouped, self.disjoint = source.groups is not None, groups.sum(1).max() <= 1
        self.leftover = self.disjoint and not groups.any(1).all()
        self.A = with_leftover(groups, self.leftover).astype(float)

        spread = self.cov(self.features)
        white = whitener(spread, np.diag(spread)).T
        self.to_z = np.block(
            [[1, np.zeros(len(spread))], [-white @ (self.E @ self.features)[:, None], white]]
        )
        self.z = self.coordinates(self.features)

        self.constant = np.zeros((self.outputs, self.z.shape[1]))
        self.constant[:, 0] = self.loss.out(self.E @ self.y)
        self.refit = self.constant
        for _ in range(100):
            self.p = self.loss.mu(self.z @ self.refit.T)
            self.e, self.W = self.y - self.p, self.loss.W(self.p)
            self.u = -(self.e[:, :, None] * self.z[:, None, :]).reshape(len(self.z), -1)
            H = np.einsum("n,nab,ni,nj->aibj", self.E, self.W, self.z, self.z, optimize=True)
            self.H_plus = pinv(H.reshape(self.refit.size, -1))
            step = (self.H_plus @ (self.E @ self.u)).reshape(self.refit.shape)
            if np.abs(step).max() < 1e-12:
                return
            self.refit = self.refit - step / max(1, np.abs(step).max())
        raise AssertionError("The refit did not converge.")

    def coordinates(self, features):
        return np.column_stack([np.ones(len(features)), features]) @ self.to_z.T

    def cov(self, a, b=None):
        return cov(self.E, a, b)

    def var(self, a):
        return np.diag(self.cov(a))

    def pooled(self, L):
        """Log evidences, with the outputs on the last axis."""
        return self.kappa * L.sum(-1, keepdims=True) + 0 * L if self.loss.softmax else L

    # The start

    def the_start(self, head):
        self.curvature()
        self.trust(head)
        self.shape_of_slopes()
        self.start()

    def curvature(self):
        """(1)"""
        self.J = np.einsum("n,nab->ab", self.E, self.W)
        extra = self.loss.poisson / self.n
        phi = (self.var(self.e) + 1e-12 * self.var(self.y) + extra) / (np.diag(self.J) + extra)
        self.phi = np.ones(self.outputs) if self.loss.classifier else phi
        self.kappa = 1
        if self.loss.softmax:
            sd = np.sqrt(self.var(self.y))
            self.kappa = 1 / np.linalg.eigvalsh(self.cov(self.y) / np.outer(sd, sd)).max()

    def eff(self, change, place):
        """(2) A place is (outputs, slopes), or anything that broadcasts to that."""
        at_source = np.einsum("n,nab,nb->a", self.E, self.W, self.z @ change.T)
        return at_source + self.J @ (change[:, 1:] * place).sum(1)

    def level(self, change, place, r):
        """(2)"""
        result = change.copy()
        result[:, 0] += pinv(self.J) @ (r - self.eff(change, place))
        return result

    def trust(self, head):
        """(4)"""
        user = np.linalg.lstsq(self.to_z.T, head.T, rcond=None)[0].T
        user = user - self.loss.softmax * user.mean(0)
        constant, own, refit = (
            self.E @ self.loss.of(self.z @ theta.T, self.y)
            for theta in (self.constant, user, self.refit)
        )
        G, G_hat, chi = constant - own, constant - refit, self.phi.mean() / self.n
        P = (self.outputs - self.loss.softmax) * self.z.shape[1]
        self.trusted = max(3 / 4 * G_hat - chi * P, G_hat / 3, 2 * chi) < G
        self.own = user if self.trusted else self.refit

    def shape_of_slopes(self):
        """(5)"""
        C = self.cov(self.z[:, 1:], self.features / np.sqrt(self.var(self.features)))
        self.Sigma = [
            C @ C.T / np.trace(C @ C.T) + np.outer(w, w) / (w @ w) for w in self.own[:, 1:]
        ]

    def shrink(self, change, nu):
        """(6)"""
        identity = np.eye(self.z.shape[1] - 1)
        m = np.zeros((len(MISFIT), self.outputs, len(identity)))
        L = np.zeros((len(MISFIT), self.outputs))
        for o, (d, Sigma) in enumerate(zip(change[:, 1:], self.Sigma, strict=True)):
            whole = (self.E * self.W[:, o, o] * self.z.T) @ self.z
            P = whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]
            for i, sigma in enumerate(MISFIT):
                m[i, o] = sigma * Sigma @ np.linalg.solve(nu * identity + sigma * P @ Sigma, P @ d)
                L[i, o] = d @ P @ m[i, o] / (2 * nu * self.phi[o] * self.kappa**2)
                L[i, o] -= np.linalg.slogdet(identity + sigma * P @ Sigma / nu)[1] / 2
        slopes = np.einsum("io,ioj->oj", posterior(MISFIT, self.pooled(L)), m)
        return np.column_stack([np.zeros(self.outputs), slopes])

    def start(self):
        """(7)"""
        D = self.refit - self.own
        r = self.eff(D, 0)
        b = bel(r @ pinv(self.J) @ (r / self.phi), self.outputs - self.loss.softmax, np.inf, self.n)
        self.theta0 = self.refit - self.level(D - self.shrink(D, 2 / self.n), 0, (1 - b) * r)

    # The table, set against the source

    def the_table(self, table):
        self.source_cells()
        self.table_cells(table)
        self.regressions()
        self.left_open()
        self.move_of_shares()
        self.move_of_variables()
        self.label_shift()
        self.believed_moves()
        self.population()

    def source_cells(self):
        """(8), the source's part. `within[k]` averages over cell k."""
        self.cells = np.column_stack([self.A, np.ones(len(self.A))])
        self.pi, self.within = self.E @ self.cells, normalised(self.E[:, None] * self.cells).T
        self.over_groups = normalised(np.append(self.pi[:ALL], 0))
        self.y_bar, self.z_bar = self.within @ self.y, self.within @ self.z[:, 1:]
        self.size = self.n * self.pi[:, None]
        y_circle = self.loss.inside(self.y_bar[ALL], 0.5 / self.n)
        h = 0.5 / self.loss.V(y_circle)
        self.y_tilde = (self.size * self.y_bar + h * y_circle) / (self.size + h)
        self.p_tilde = (self.size * (self.within @ self.p) + h * y_circle) / (self.size + h)
        self.rho_k = self.loss.V(self.y_tilde)
        self.rho = self.over_groups @ self.rho_k
        tilt = np.einsum("l,lo,lj->oj", self.over_groups, self.rho_k / self.rho - 1, self.z_bar)
        self.a0 = self.z_bar[:, None, :] - tilt
        self.a0[ALL] = 0

    def table_cells(self, table):
        """(8), the table's part."""
        counts, means = table.counts, table.means
        if not self.grouped:
            counts, means = np.repeat(counts, 2), np.repeat(means, 2, axis=0)
        if self.leftover:
            counts = np.insert(counts, ALL, counts[ALL] - counts[:ALL].sum())
            means = np.insert(means, ALL, np.nan, axis=0)
        self.known, self.m_k, self.m = ~np.isnan(counts[:ALL]), np.nan_to_num(counts), counts[ALL]
        self.gives = ~np.isnan(means) & (self.m_k > 0)[:, None]
        if self.disjoint and self.known.all():
            self.gives[ALL] &= ~self.gives[:ALL][self.m_k[:ALL] > 0].all(0)
        self.v_hat = np.where(self.gives, means, 0)
        self.y_hat, self.gives_y = self.v_hat[:, ~self.is_x], self.gives[:, ~self.is_x]
        self.reported, self.used = self.gives.any(0), self.gives_y.any(1)

        behind = self.m_k[:, None] * self.gives
        behind[:ALL, self.gives[ALL]] = 0
        self.w = normalised(behind)
        self.m_prime = min([self.m, *behind.sum(0)[self.reported]])
        self.M = self.within @ self.cells * np.outer(self.used, self.used)

    def regressions(self):
        """(9)"""
        A = self.A[:, self.known]
        self.to_s = whitener(self.cov(A), np.ones(A.shape[1]))
        self.s = (A - self.E @ A) @ self.to_s
        self.Gamma = self.cov(self.s, self.v)
        self.S = self.cov(self.v) - self.Gamma.T @ self.Gamma

        def whiten(chosen):
            pick = np.eye(len(self.S))[:, chosen & self.reported]
            return pick @ whitener(pick.T @ self.S @ pick, self.var(self.v) @ pick)

        self.R, self.R_y, self.R_v = whiten(self.is_x), whiten(~self.is_x), whiten(True)

    def B_s(self, f):
        """(9)"""
        return self.cov(self.s, f)

    def B_x(self, f):
        """(9)"""
        return self.R.T @ (self.cov(self.v, f) - self.Gamma.T @ self.B_s(f))

    def B_k(self, f):
        """(10)"""
        B, R, r = self.B_x(f) * (self.rho_k / self.rho)[:, None, :], self.R, self.R.shape[1]
        if self.disjoint:
            for g, (pi, within) in enumerate(zip(self.pi[:ALL], self.within[:ALL], strict=True)):
                S_g = pi * R.T @ cov(within, self.v) @ R
                surprise = pi * R.T @ cov(within, self.v, f) - S_g @ B[g]
                B[g] += np.linalg.solve(S_g + np.eye(r) * r / self.n, surprise)
        return B

    def left_open(self):
        """(11)"""
        B_s, B_x = self.B_s(self.p), self.B_x(self.p)
        self.T = self.loss.kept(self.cov(self.p))
        self.T_s = self.T - self.loss.kept(B_s.T @ B_s)
        self.T_x = self.T_s - self.loss.kept(B_x.T @ B_x)
        self.tau = np.maximum(np.diag(self.T_x), 0)

    def move_of_shares(self):
        """(12)"""
        self.d = np.zeros((len(self.pi), self.s.shape[1]))
        self.d[ALL] = (self.m_k / self.m - self.pi)[:ALL][self.known] @ self.to_s
        if not self.disjoint:
            for g, shared_rows in enumerate(self.A.T @ self.A):
                fixed = (shared_rows == 0) | (np.arange(len(shared_rows)) == g)
                span = self.cov(self.s, self.A[:, fixed])
                self.d[g] = self.d[ALL] - span @ pinv(span.T @ span) @ span.T @ self.d[ALL]

    def move_of_variables(self):
        """(13)"""
        D = self.v_hat - self.within @ self.v - self.d @ self.Gamma
        self.D_bar = (self.w * D).sum(0)
        self.D = np.where(self.gives, D, self.D_bar)

    def label_shift(self):
        """(14)"""
        moves = [R.T @ self.D_bar for R in (self.R, self.R_y, self.R_v)]
        (s_x, s_y, s_v), (r_x, r_y, r_v) = [d @ d for d in moves], [len(d) for d in moves]
        sizes = self.n, self.m_prime
        if not self.loss.classifier:
            self.lam = 0.0
        elif r_x == 0 or r_y == 0:
            self.lam = float(r_y > 0)
        else:
            labels = ev(s_y, r_y, *sizes) + ev0(s_v - s_y, r_v - r_y, *sizes)
            self.lam = expit(labels - ev(s_x, r_x, *sizes) - ev(s_v - s_x, r_v - r_x, *sizes))

    def believed_moves(self):
        """(15)"""
        self.c, self.c_bar = (1 - self.lam) * self.D @ self.R, (1 - self.lam) * self.D_bar @ self.R
        self.c_hat = believed(self.c_bar, self.n, self.m_prime)
        implied = self.lam * self.Gamma @ self.R_y @ self.R_y.T @ self.D_bar
        self.d_hat = believed(self.d[ALL] - implied, self.n, self.m)
        B_s, B_x = self.B_s(self.z[:, 1:]), self.B_x(self.z[:, 1:])
        self.a = self.a0 + (self.d @ B_s + self.c @ B_x)[:, None, :]
        self.a_hat = self.d_hat @ B_s + self.c_hat @ B_x

    def population(self):
        """(16)"""
        move = np.concatenate([self.d[ALL], self.D_bar @ self.R])
        r, s, nu = len(move), move @ move, 1 / self.n + 1 / self.m_prime
        self.moved = r > 0 and chi2.sf(s / nu, r) < 0.001 and s - r * nu > 0.1**2

    # Step 1: the forecast

    def the_forecast(self):
        self.best_head()
        self.bend()
        self.luck()
        self.forecast()
        self.dispersion()
        self.response(K=0)

    def best_head(self):
        """(17)"""
        self.r = self.c_hat @ self.B_k(self.e)
        r_bar = self.over_groups @ self.r
        slopes = (self.pi[:ALL] * self.r[:ALL].T) @ self.z_bar[:ALL] * self.disjoint
        G1, G2 = -np.column_stack([r_bar, slopes]).ravel(), self.c_hat @ self.B_x(self.u)
        G = G1 + (G2 - G1) / (1 + self.c_bar @ self.c_bar / 3)
        step = -(self.H_plus @ G).reshape(self.refit.shape)
        shrunk = self.shrink(step, 2 * self.c_hat @ self.c_hat / self.n + 1e-30)
        self.Delta_x = self.level(shrunk, self.a_hat, r_bar)
        shares = self.level(0 * step, 0, self.d_hat @ self.B_s(self.e))
        self.theta1 = self.theta0 + self.Delta_x + shares

    def bend(self):
        """(18)"""
        bend, rho, V = 0, self.rho, self.loss.V
        if self.disjoint:
            t = self.x - self.A @ self.within[:ALL] @ self.x
            centred = self.p - self.A @ self.within[:ALL] @ self.p
            residual = centred - t @ pinv(self.cov(t)) @ self.cov(t, centred)
            Q = np.einsum("n,no,ni,nj->oij", self.E, residual, t, t)
            move, b = (self.R @ self.c_hat)[self.is_x], self.c_hat @ self.B_x(self.p) / rho
            y = self.y_tilde[ALL]
            q = (Q @ move @ move - b * (V(y + b * rho) - V(y - b * rho)) / 2) / (2 * rho)
            xi, power = np.zeros_like(b), np.zeros_like(b)
            for o in np.flatnonzero(self.loss.poisson & (b != 0)):
                xi[o] = max(b[o] * np.clip(-2 * q[o] / b[o] ** 2, 1e-9, 1), -0.9)
                power[o] = b[o] * (np.log1p(xi[o]) / xi[o] - 1)
            bend = power + (q + xi * b / 2) / (1 + (self.c_bar @ self.c_bar / 10) ** 2)
        own = np.einsum("kj,kjo->ko", self.c, self.B_k(self.y)) - self.r
        effects = np.array([self.eff(self.Delta_x, a) for a in self.a])
        self.zeta = own / self.rho_k + (self.d @ self.B_s(self.y) + effects) / rho + bend

    def luck(self):
        """(19)"""
        self.ell, self.beta = np.zeros_like(self.zeta), np.zeros(self.outputs)
        explained = (self.within @ self.v - self.E @ self.v) @ self.R @ self.B_x(self.p)
        deltas = self.loss.g(self.p_tilde) - explained / self.rho
        deltas = deltas - self.over_groups @ deltas
        against = self.zeta - (self.y_hat - self.y_bar) / self.rho_k
        for o in np.flatnonzero(self.disjoint & (self.tau > 0)):
            pi, delta = self.pi[:ALL], deltas[:ALL, o]
            nu = self.tau[o] / (self.rho[o] ** 2 * self.n * pi)
            self.ell[:ALL, o] = delta * nu / (nu + max(0, pi @ (delta**2 - nu)))
            ell, cells = self.ell[:, o], self.gives_y[:, o]
            if cells.any() and np.ptp(ell[cells]) > 0:
                weights = normalised(self.m_k * self.rho_k[:, o] * cells)
                self.beta[o] = np.clip(cov(weights, ell, against[:, o]) / cov(weights, ell), 0, 1)

    def forecast(self):
        """(20)"""
        move = self.zeta - self.beta * self.ell
        move = move if self.loss.squared else np.clip(move, -15, 15)
        self.f = self.loss.g_inverse(self.loss.g(self.y_tilde) + move)

    def F(self, eta):
        """(20)"""
        return self.loss.mu(self.loss.out(self.f) + self.kappa * eta)

    def dispersion(self):
        """(21)"""
        b = (1 - self.lam) * self.R @ self.B_x(self.y)
        rest = np.eye(len(b), self.outputs) - b
        unseen = ~self.gives @ (b**2 * np.diag(self.S)[:, None])
        floor = (1e-4 + (not self.loss.squared) / (1 + self.n * self.rho)) * self.phi
        self.psi = (np.diag(rest.T @ self.S @ rest) + unseen) / self.rho + floor
        self.epsilon = self.psi / (self.size * self.rho_k)

    def response(self, K):
        """(22) and (23)"""
        omega = np.minimum(1, self.tau / np.diag(self.T)) ** 2
        omega = omega * (self.loss.classifier or self.moved)
        if self.loss.softmax:
            omega, K = np.mean(omega), np.mean(K)
        following = (1 - self.lam) * omega * self.T_x + self.lam * self.T_s
        Lambda = self.J + (1 - K) * following / self.phi
        self.U = np.sqrt(self.phi * np.diag(Lambda)) if self.loss.squared else np.ones(self.outputs)
        N = self.J + self.loss.classifier * self.T_s
        self.C = self.kappa * pinv(Lambda) @ N @ np.diag(self.U)
        self.direct = np.diag(self.J) / np.diag(Lambda)
        self.gain = self.U * np.diag(N) / np.diag(Lambda)

    def should_show(self, gamma):
        """(24) The mean, the rate, the noise, and the variance of the shared error."""
        F, y0 = self.F(self.U * gamma), self.loss.mu(self.loss.out(self.y_tilde))
        rate = self.loss.divisor(F)
        mean = F + rate * (self.y_bar - y0) / self.loss.divisor(y0)
        with np.errstate(divide="ignore"):  # A cell without rows is not used.
            noise = self.psi / (self.m_k[:, None] * rate) + self.epsilon
        return mean, rate, noise, np.zeros(self.outputs)

    # Step 2: the inference

    def design(self, o):
        """(25) What takes an output's level, slopes and effects to the cells' gaps."""
        return np.column_stack([np.ones(len(self.M)), self.a[:, o], self.M])

    def mixture(self, working, noise, shared):
        """(25) and (26) The posterior mean and covariance of each output's parts."""
        prior, slopes = triples(), slice(1, self.z.shape[1])
        size = self.design(0).shape[1]
        sigma_L, sigma_S, sigma_G = np.array(list(prior)).T[:, :, None, None]
        of_level = np.diag(np.arange(size) == 0)
        of_groups = np.diag(np.r_[np.zeros(slopes.stop), self.used])
        means = np.zeros((len(prior), self.outputs, size))
        covariances = np.zeros((len(prior), self.outputs, size, size))
        L = np.zeros((len(prior), self.outputs))
        for o, cells in enumerate(self.gives_y.T):
            design, gaps = self.design(o)[cells], working[cells, o]
            error = np.maximum(noise[cells, o] / self.U[o] ** 2, 1e-8) * self.M[cells].sum(1)
            parts = sigma_L * of_level + sigma_G * of_groups
            parts[:, slopes, slopes] = sigma_S * self.Sigma[o]
            total = design @ parts @ design.T + shared[o] + np.diag(error)
            regression = np.linalg.solve(total, design @ parts).transpose(0, 2, 1)
            means[:, o] = regression @ gaps
            covariances[:, o] = parts - regression @ design @ parts
            L[:, o] = -(np.linalg.slogdet(total)[1] + gaps @ np.linalg.inv(total) @ gaps) / 2
        weights = posterior(prior, self.pooled(L))
        mean = np.einsum("io,ioj->oj", weights, means)
        spread = (means - mean)[..., None] * (means - mean)[..., None, :]
        return mean, np.einsum("io,iojk->ojk", weights, covariances + spread)

    def gaps(self, parts):
        return np.column_stack([self.design(o) @ own for o, own in enumerate(parts)])

    def the_inference(self, should_show):
        """(27)"""
        self.parts = np.zeros((self.outputs, self.design(0).shape[1]))
        self.gamma, self.gamma_bar = np.zeros_like(self.f), np.zeros(self.outputs)
        for _ in range(20 * self.used.any()):
            mean, rate, noise, shared = should_show(self.gamma)
            working = self.gamma + (self.y_hat - mean) / (self.U * rate)
            goal, self.parts_covariance = self.mixture(working, noise, shared)
            length = np.abs(self.gaps(goal - self.parts)[self.used]).max()
            scale = 1 if self.loss.squared or length <= 1.5 else 1.5 / length
            self.parts = self.parts + scale * (goal - self.parts)
            self.gamma_bar = (self.w[:, ~self.is_x] * self.gaps(self.parts)).sum(0)
            self.gamma = np.where(self.used[:, None], self.gaps(self.parts), self.gamma_bar)
            if self.loss.squared or length < 0.001:
                break

    # Step 3: the change of head

    def to_X(self, o):
        """(28) What takes an output's level, slopes and effects to its row of X."""
        slopes = self.pi[:, None] * self.z_bar
        bias = self.w[:, o] @ (self.M - self.a[:, o] @ slopes.T)
        indicators = np.column_stack([bias, slopes]) * self.used[:, None]
        return np.column_stack([np.eye(self.z.shape[1]), indicators.T])

    def the_change_of_head(self):
        """(29)"""
        Delta = self.C @ np.array([self.to_X(o) @ parts for o, parts in enumerate(self.parts)])
        self.theta = self.theta1 + self.level(Delta, 0, self.J @ Delta[:, 0])
        self.left = np.zeros(self.outputs)
        if not self.loss.classifier:
            amount = self.gamma_bar * (self.U - np.diag(self.C))
            limit = 1.5 * np.sqrt(self.tau) / self.rho
            self.left = np.clip(amount, -limit, limit)
            self.theta[:, 0] += amount - self.left

    # With the target's rows

    def the_rows(self, rows):
        """`self.rows` has the rows' coordinates, cells, covariates and weights."""
        size = len(rows.features)
        groups = np.zeros((size, len(self.known)))
        if rows.groups is not None:
            groups = with_leftover(rows.groups, self.leftover)
        elif not self.grouped:
            groups = groups + 1
        had = (self.is_x & self.reported)[self.is_x] & (rows.x is not None)
        self.had = self.outputs + np.flatnonzero(had)
        self.rows = SimpleNamespace(
            z=self.coordinates(rows.features),
            cells=np.column_stack([groups, np.ones(size)]),
            x=np.zeros((size, 0)) if rows.x is None else rows.x[:, had],
            grouped=rows.groups is not None,
        )
        self.reweight(np.zeros(size))
        self.rake_if_contradicted()
        self.regression_on_rows()
        self.move_to_table()
        self.variance_of_a_row()
        self.errors()
        self.move_places()

    def reweight(self, log_weights):
        weights = softmax(log_weights)[:, None] * self.rows.cells
        self.rows.shares, self.rows.within = weights.sum(0), normalised(weights).T
        squares = (self.rows.within**2).sum(1)
        self.N = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
        self.h = self.N / (self.N + 10)

    def comparisons(self):
        """(30) Which groups and covariates are compared, and the table's means of the latter."""
        times = self.m_k[:ALL] @ self.gives[:ALL, self.had] / self.m
        whole = np.abs(times - np.maximum(1, np.round(times))) < 0.005
        covariates = self.gives[ALL, self.had] | whole
        means = (self.w * self.v_hat).sum(0)[self.had]
        groups = self.known & self.rows.grouped
        groups[-1] &= not self.leftover
        return groups, covariates, means[covariates]

    def contradicted(self):
        """(30) The sizes of the contradicted differences, of shares and of covariates."""

        def arc(share):
            return 2 * np.arcsin(np.sqrt(np.clip(share, 0, 1)))

        groups, covariates, wanted = self.comparisons()
        shares = (arc(self.m_k / self.m) - arc(self.rows.shares))[:ALL][groups]
        x, source = self.rows.x[:, covariates], self.v[:, self.had[covariates]]
        weights = self.rows.within[ALL]
        sd = np.sqrt(np.maximum(np.diag(cov(weights, x)), self.var(source)))
        unit = (source.min(0) == 0) & (source.max(0) == 1)
        means = np.where(unit, arc(wanted) - arc(weights @ x), (wanted - weights @ x) / sd)
        r = max(len(shares) + len(means), 1)
        limit = max(0.1, norm.ppf(1 - 0.005 / (2 * r)) * np.sqrt(1 / self.m + 1 / self.N[ALL]))
        return [np.abs(d)[np.abs(d) > limit] for d in (shares, means)]

    def rake_if_contradicted(self):
        """(31)"""
        shares, means = self.contradicted()
        self.B = max([0, *shares, *means])
        self.raked, alpha = self.B > 0, np.zeros(len(self.known))
        if self.B > 0 and self.disjoint:
            alpha = self.rake(alpha, with_covariates=False)
            self.B = max([0, *self.contradicted()[1]])
        if self.B > 0:
            self.rake(alpha, with_covariates=True)

    def rake(self, alpha, with_covariates):
        """(31)"""
        groups, covariates, means = self.comparisons()
        A, alpha = self.rows.cells[:, :ALL], alpha.copy()
        groups = groups & A.any(0)
        t = A.mean(0)[groups]
        wanted = t.sum() * normalised(t * (self.m_k[:ALL][groups] + 1) / (self.m * t + 1))
        covariates, means = covariates & with_covariates, means[: len(means) * with_covariates]
        x, source = self.rows.x[:, covariates], self.v[:, self.had[covariates]]
        b, ridge = np.zeros(len(means)), 0.1 * self.cov(source)
        for _ in range(50):
            change = np.log(wanted / self.rows.shares[:ALL][groups]) / max(1, A.mean(0).sum())
            alpha[groups] += change
            self.reweight(A @ alpha + (x - self.E @ source) @ b)
            weights = self.rows.within[ALL]
            delta = means - weights @ x - ridge @ b
            step = np.linalg.solve(cov(weights, x) + ridge, delta)
            length = np.sqrt(delta @ step)
            b = b + step / max(1, length)
            self.reweight(A @ alpha + (x - self.E @ source) @ b)
            if length + np.abs(change).max(initial=0) < 1e-4:
                break
        return alpha

    def P(self, eta, of=lambda mean: mean):
        """(32) Each cell has its own `eta`. With `of=V` this is P'."""
        outputs, etas = self.rows.z @ self.theta1.T, np.broadcast_to(eta, self.f.shape)
        pairs = zip(self.rows.within, etas, strict=True)
        return np.array([within @ of(self.loss.mu(outputs + own)) for within, own in pairs])

    def regression_on_rows(self):
        """(32)"""
        self.o = normalised(self.rows.shares * self.used)
        if not self.o.any():
            self.o[ALL] = 1
        x, self.rows.p = self.rows.x, self.loss.mu(self.rows.z @ self.theta1.T)
        S0 = 10 * self.cov(self.v[:, self.had]) / self.N[ALL]
        left, right = S0, S0 @ (self.R @ self.B_x(self.p))[self.had]
        for o, within in zip(self.o, self.rows.within, strict=True):
            left, right = left + o * cov(within, x), right + o * cov(within, x, self.rows.p)
        self.b, self.rank = pinv(left) @ right, whitener(left, np.diag(left)).shape[1]
        V = self.loss.V(self.P(0))
        self.varsigma = V / np.maximum(self.o @ V, 1e-12)

    def move_to_table(self):
        """(33)"""
        both = self.gives[:, self.had] & (self.N > 0)[:, None]
        delta = self.v_hat[:, self.had] - self.rows.within @ self.rows.x
        self.delta = np.where(both, delta, (normalised(self.m_k[:, None] * both) * delta).sum(0))

    def P_hat(self, eta):
        """(33)"""
        out, moved = (
            self.loss.out,
            self.loss.eased(self.P(0), self.varsigma * (self.delta @ self.b)),
        )
        return self.loss.mu(out(self.P(eta)) + out(moved) - out(self.P(0)))

    def variance_of_a_row(self):
        """(34)"""
        P, squares, freedom = self.P(0), 0, 0
        for k in np.flatnonzero(self.o > 0):
            within, x = self.rows.within[k], self.rows.x
            residual = self.rows.p - P[k] - self.varsigma[k] * ((x - within @ x) @ self.b)
            squares += self.N[k] * within @ residual**2
            freedom += max(self.N[k] - 1, 0) * self.loss.V(P[k]) ** 2
        freedom *= max(0.1, 1 - self.rank / (self.N[ALL] + 10))
        self.Omega = (10 * self.tau + squares) / (10 * self.rho**2 + freedom) + 1e-12 * self.U**2

    def weigh(self, x, v, N, judged):
        """(35) The weight and the error of each cell."""
        prior = FORECAST_ERROR if judged.any() else {0: 1.0}
        x = np.where(judged[:, None], x, 0)
        p = v + np.array(list(prior))[:, None, None] * self.Omega
        with np.errstate(divide="ignore"):  # A cell without rows gets the weight zero.
            t = p + self.Omega / N[:, None] + self.B**2 * (x**2 + self.Omega)
        chances = posterior(prior, -(np.log(t) + x**2 / t)[:, judged].sum(1) / 2)[:, None, :]
        weight = (chances * p / t).sum(0)
        return weight, (chances * (p * (1 - p / t) + (p / t - weight) ** 2 * x**2)).sum(0)

    def errors(self):
        """(36)"""
        o, V, j = self.o, self.loss.V, self.U * (1 - self.direct) * self.gamma
        F_bar, j = (self.F(j), 0 * j) if self.loss.classifier else (self.F(0), j)
        y = self.P_hat(0) - F_bar
        r = self.loss.divisor(F_bar + self.h[:, None] * y)
        x, v = (o @ y) / (o @ r), self.epsilon[ALL] + (o @ j) ** 2
        weight, error = self.weigh(x[None], v[None], self.N[ALL:], np.array([True]))
        self.weight_shared, self.error_shared = weight[0], error[0]
        x, v = (y - V(F_bar) * (o @ y) / (o @ V(F_bar))) / r, self.epsilon + (j - o @ j) ** 2
        self.weight, self.error = self.weigh(x, v, self.N, (o > 0) & (o < 1))
        self.response(K=self.weight_shared if self.loss.classifier else 1)

    def should_show_with_rows(self, gamma):
        """(37)"""
        o, V = self.o, self.loss.V
        F_plus, F_minus = self.F(self.U * gamma), self.F(self.U * self.direct * gamma)

        def part(y):
            s = V(F_minus) * (o @ y) / (o @ V(F_minus))
            return self.weight_shared * s + self.weight * (y - s)

        eta = gamma @ self.C.T
        mean = F_plus + part(self.P_hat(eta) - F_minus)
        V_k = V(self.loss.inside(mean, 1e-9))
        slope = self.P(eta, of=V) * self.gain / self.U - self.direct * V(F_minus)
        rate = np.maximum(1e-3 * V_k, V(F_plus) + part(slope))
        with np.errstate(divide="ignore"):  # A cell without rows is not used.
            noise = self.psi * V_k / self.m_k[:, None] + (1 - o[:, None]) * self.error * V_k**2
        return mean, rate, noise / rate**2, self.error_shared / self.U**2

    def move_places(self):
        """(38)"""
        B_s, B_x = self.B_s(self.z[:, 1:]), self.B_x(self.z[:, 1:])
        y = self.rows.within @ self.rows.z[:, 1:] + self.delta @ self.R[self.had] @ B_x
        y = y - (self.z_bar + self.d @ B_s + self.c @ B_x)
        self.a = self.a + (self.h[ALL] * self.o @ y + self.h[:, None] * (y - self.o @ y))[:, None]

    # Intervals

    def covariance(self):
        """(39)"""
        groups = np.flatnonzero(self.gives[:ALL, self.is_x].any(1))
        delta1 = 0
        if len(groups) >= 2:
            nu = 1 / self.m_k[groups] + 1 / (self.n * self.pi[groups])
            squares = ((self.c[groups] - self.c_bar) ** 2).sum(1)
            excess = (squares / (nu * len(self.c_bar) * (len(groups) - 1))).sum() - 1
            delta1 = max(0, excess) / np.mean(1 / (nu * self.pi[groups]))

        gap = np.mean(self.gamma_bar**2 * (1 if self.loss.squared else self.rho / self.phi))
        delta2 = 0.02 * np.mean(np.r_[self.d_hat**2, self.c_hat**2, gap])
        total = (1 / self.n + delta1 + delta2) * self.H_plus @ self.cov(self.u) @ self.H_plus

        for o in range(self.outputs * self.used.any()):
            net = np.eye(self.z.shape[1])
            net[0, 1:] = -(self.E * self.W[:, o, o]) @ self.z[:, 1:] / self.J[o, o]
            Psi = net @ self.to_X(o) @ self.parts_covariance[o] @ self.to_X(o).T @ net.T
            Psi *= self.gives[:, o].any()
            total += np.kron(np.outer(self.C[:, o], self.C[:, o]), Psi) / self.kappa
            total[o * len(net), o * len(net)] += (self.left[o] / 2) ** 2
        return total
