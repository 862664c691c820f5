"""Small random models, data drawn from them, and their likelihoods worked out without a filter."""

from itertools import product

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from trslds.inference.particles.filters import run_filter
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.spec import Spec
from trslds.trials import Trials

NO_ORIGINS = np.empty(0, np.int64)


def covariance(rng, size, scale):
    root = rng.normal(size=(size, size + 2))
    return scale * root @ root.T / (size + 2)


def random_model(seed, channels=3, inputs=0, sharpness=2.0, noise=0.2, **options):
    spec = Spec.checked({"latent_dim": 2, "emission": "gaussian", "sticky": False} | options)
    rng, tree, size = np.random.default_rng(seed), spec.build_tree(), spec.latent_dim
    variances = {"gaussian": rng.uniform(0.1, 0.4, channels), "gaussian_full": covariance(rng, channels, 0.3)}
    extra = {"state_freedom": np.array(3.0), "channel_freedom": np.array(4.0)} if spec.student else {}
    if spec.lags:
        own = np.random.default_rng([seed, 1])
        extra |= {"phi": own.normal(0, 0.4, (channels, spec.lags)), "opening_variance": own.uniform(0.5, 1, channels)}
    return spec, Parameters(
        **extra,
        A=rng.normal(0, 0.2, (tree.n_nodes, size, size)) - 0.3 * np.eye(size),
        b=rng.normal(0, 0.4, (tree.n_nodes, size)),
        B=rng.normal(0, 0.3, (tree.n_nodes, size, inputs)),
        Q=np.array([covariance(rng, size, noise) + noise / 4 * np.eye(size) for _ in range(tree.n_leaves)]),
        R=rng.normal(0, sharpness, (tree.n_gates, size)) * spec.recurrent,
        r=rng.normal(0, 0.5, tree.n_gates),
        W=rng.normal(0, 1, (tree.n_gates, inputs)),
        V=rng.normal(0, 2, (tree.n_gates, tree.n_leaves)) * spec.markov,
        C=rng.normal(0, 0.8, (channels, size)),
        d=rng.normal(0, 0.5, channels),
        F=rng.normal(0, 0.3, (channels, inputs)),
        S=variances.get(spec.family, np.empty(0)),
        dispersion=rng.uniform(1, 6, channels if spec.family == "negative_binomial" else 0),
        initial_mean=rng.normal(0, 0.3, size),
        initial_cov=covariance(rng, size, 0.3) + 0.2 * np.eye(size),
    )


def emission_law(spec, p, signal):
    """SciPy's distribution of each channel, for the families whose channels are independent."""
    if spec.family == "gaussian":
        return stats.t(p.channel_freedom, signal, np.sqrt(p.S)) if spec.student else stats.norm(signal, np.sqrt(p.S))
    if spec.family == "poisson":
        return stats.poisson(np.exp(signal))
    if spec.family == "negative_binomial":
        return stats.nbinom(p.dispersion, p.dispersion / (p.dispersion + np.exp(signal)))
    return stats.binom(spec.binomial_n or 1, special.expit(signal))


def leaf_chances(tree, p, x, u, previous):
    logits = x @ p.R.T + p.r + p.W @ u + (0 if previous is None else p.V[:, previous])
    return np.exp(tree.leaf_log_probability(logits))


def step_mean(tree, p, leaf, x, u):
    node = tree.leaf_nodes[leaf]
    return x + x @ p.A[node].T + p.b[node] + p.B[node] @ u


def sample(spec, p, lengths, seed=0, missing=0.0):
    rng, tree, ys, us = np.random.default_rng(seed), spec.build_tree(), [], []
    for length in lengths:
        u, leaf = rng.normal(size=(length, p.F.shape[1])), None
        x = [rng.multivariate_normal(p.initial_mean, p.initial_cov)]
        for now in range(1, length):
            leaf = rng.choice(tree.n_leaves, p=leaf_chances(tree, p, x[-1], u[now], leaf))
            x.append(rng.multivariate_normal(step_mean(tree, p, leaf, x[-1], u[now]), p.Q[leaf]))
        signal = np.array(x) @ p.C.T + p.d + u @ p.F.T
        if spec.family == "gaussian_full":
            y = signal + rng.multivariate_normal(np.zeros(len(p.d)), p.S, length)
        else:
            y = emission_law(spec, p, signal).rvs(signal.shape, random_state=rng)
        ys.append(np.where(rng.random(y.shape) < missing, np.nan, y))
        us.append(u)
    return Trials.of(ys, lengths=lengths, inputs=us if p.F.shape[1] else None)


def noise_covariance(spec, p, steps):
    if not spec.lags:
        return np.kron(np.eye(steps), np.diag(p.S) if p.S.ndim == 1 else p.S)
    channels, inner = len(p.S), np.arange(steps) >= spec.lags
    whitening = np.eye(steps * channels)
    for lag in range(spec.lags):
        whitening -= np.kron(inner[:, None] * np.eye(steps, k=-1 - lag), np.diag(p.phi[:, lag]))
    root = np.linalg.inv(whitening) * np.sqrt(np.where(inner[:, None], p.S, p.opening_variance)).ravel()
    return root @ root.T


def dense_log_likelihood(spec, p, y, u, leaves):
    """Of one trial given its leaves: all of y as one Gaussian."""
    size, tree, steps = spec.latent_dim, spec.build_tree(), len(y)
    means, loadings = [p.initial_mean], np.zeros((steps, size, steps, size))
    loadings[0, :, 0] = np.linalg.cholesky(p.initial_cov)
    for now, leaf in enumerate(leaves, 1):
        means.append(step_mean(tree, p, leaf, means[-1], u[now]))
        loadings[now] = np.tensordot(np.eye(size) + p.A[tree.leaf_nodes[leaf]], loadings[now - 1], 1)
        loadings[now, :, now] = np.linalg.cholesky(p.Q[leaf])
    root = np.einsum("ci,tisj->tcsj", p.C, loadings).reshape(y.size, -1)
    cov = root @ root.T + noise_covariance(spec, p, steps)
    residual, seen = (y - np.array(means) @ p.C.T - p.d - u @ p.F.T).ravel(), ~np.isnan(y.ravel())
    return stats.multivariate_normal.logpdf(residual[seen], cov=cov[np.ix_(seen, seen)]) if seen.any() else 0.0


def enumerated_log_likelihood(spec, p, y, u):
    """Of one trial of a Markov SLDS: the sum over every sequence of leaves."""
    tree, terms = spec.build_tree(), []
    for leaves in product(range(spec.leaves), repeat=len(y) - 1):
        steps = zip(u[1:], (None, *leaves[:-1]), leaves, strict=True)
        prior = sum(np.log(leaf_chances(tree, p, 0 * p.initial_mean, now, last)[leaf]) for now, last, leaf in steps)
        terms.append(prior + dense_log_likelihood(spec, p, y, u, leaves))
    return special.logsumexp(terms)


def grid_log_likelihood(spec, p, y, u, points):
    """Of one trial of any model: every leaf enumerated, and the state summed over a grid of `points` a side."""
    tree, axis = spec.build_tree(), np.linspace(-6, 6, points) * (4 if spec.student else 1)
    grid = np.stack(np.meshgrid(*[axis] * spec.latent_dim), -1).reshape(-1, spec.latent_dim)
    cell = (axis[1] - axis[0]) ** spec.latent_dim

    def observed(now):
        law = emission_law(spec, p, grid @ p.C.T + p.d + p.F @ u[now])
        return np.exp(np.nansum(law.logpdf(y[now]) if spec.family == "gaussian" else law.logpmf(y[now]), 1))

    def gaussian(mean, cov):
        white = np.linalg.inv(np.linalg.cholesky(cov))
        here, there = mean @ white.T, grid @ white.T
        exponent = cdist(here, there, "sqeuclidean")
        exponent *= -0.5
        exponent += np.log(cell * np.linalg.det(white / np.sqrt(2 * np.pi)))
        return np.exp(exponent, out=exponent)

    def step(mean, cov):
        if not spec.student:
            return gaussian(mean, cov)
        # SciPy gives the peak only, since it would work out the same constant for every pair of points.
        freedom = p.state_freedom.item()
        peak = stats.t.pdf(0, freedom, 0, np.sqrt(cov.item()))
        return cell * peak / (1 + (axis - mean) ** 2 / (freedom * cov.item())) ** ((freedom + 1) / 2)

    mass = {None: gaussian(p.initial_mean[None], p.initial_cov)[0] * observed(0)}
    for now in range(1, len(y)):
        chosen = sum(held[:, None] * leaf_chances(tree, p, grid, u[now], last) for last, held in mass.items())
        mass = {
            leaf: chosen[:, leaf] @ step(step_mean(tree, p, leaf, grid, u[now]), p.Q[leaf]) * observed(now)
            for leaf in range(spec.leaves)
        }
    return np.log(sum(mass.values()).sum())


def filter_runs(spec, p, trials, runs, particles=None):
    """(run, trial) estimates of the log likelihood."""
    rng = np.random.default_rng(1)
    densities = [run_filter(spec, p, trials, NO_ORIGINS, particles, rng).log_density for _ in range(runs)]
    return np.add.reduceat(densities, trials.offsets[:-1], axis=1)


def each_trial(trials):
    cuts = trials.offsets[1:-1]
    return zip(np.split(trials.values, cuts), np.split(trials.input_values, cuts), strict=True)


def bounded(draws, leaves, reach=np.inf, latent=2):
    """A range that ends at `reach` along each axis."""
    unit = np.tile(np.eye(latent), (draws, leaves, 1, 1))
    mixture = np.full((draws, leaves), 1 / leaves), np.zeros((draws, leaves, latent)), unit
    return Ranges(unit[:, 0] / reach, np.zeros((draws, latent)), np.ones(draws), *mixture)
