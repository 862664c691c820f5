"""Stores filled with draws around a known truth, so that each answer can be checked exactly."""

from typing import get_args

import numpy as np

from trslds.fitted import Fit
from trslds.model import transition
from trslds.model.draw import Draw
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.posterior.queries.arguments import DrawName
from trslds.running import store_for
from trslds.spec import Spec
from trslds.store import ChainWriter
from trslds.trials import Trials

LENGTHS = (120, 90, 60, 120)


def draw_names(fit):
    """All that `draws` gives for this fit's model."""
    names = [name for name in get_args(DrawName) if name in fit.store.layout.variables]
    assert {"A", "Q", "C", "log_joint"} < {*names}
    return names


def turn(angle, radius=1.0):
    """The A of a rotation."""
    return radius * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) - np.eye(2)


def random_parameters(spec, rng, channels=3, inputs=0):
    tree, d = spec.build_tree(), spec.latent_dim
    counts = spec.family not in ("gaussian", "gaussian_full")
    return Parameters(
        A=-0.1 * np.eye(d) + rng.normal(0, 0.03, (tree.n_nodes, d, d)),
        b=rng.normal(0, 0.03, (tree.n_nodes, d)),
        B=rng.normal(0, 0.1, (tree.n_nodes, d, inputs)),
        Q=(0.8 * np.eye(d) + 0.2) * rng.uniform(0.1, 0.2, (tree.n_leaves, 1, 1)),
        R=rng.normal(0, 1, (tree.n_gates, d)) * spec.recurrent,
        r=rng.normal(0, 0.3, tree.n_gates),
        W=rng.normal(0, 0.5, (tree.n_gates, inputs)),
        V=rng.normal(0, 1, (tree.n_gates, tree.n_leaves)) * spec.markov,
        C=rng.normal(0, 0.5, (channels, d)),
        d=rng.normal(0, 0.5, channels),
        F=rng.normal(0, 0.3, (channels, inputs)),
        S=np.empty(0)
        if counts
        else np.full(channels, 0.01)
        if spec.family == "gaussian"
        else 0.01 * (np.eye(channels) + 1),
        dispersion=np.full(channels * (spec.family == "negative_binomial"), 3.0),
        initial_mean=np.zeros(d),
        initial_cov=np.eye(d),
    )


def quadrants(spec, rng):
    """Four sharp quadrants, each turning at its own speed."""
    A = np.array([turn(angle, 0.999) for angle in (0.25, 0.22, 0.28, 0.15, 0.3, 0.35, 0.2)])
    R = np.array([[50.0, 0], [0, 50], [0, 50]])
    p = random_parameters(spec, rng)
    return p.replace(A=A, b=0 * p.b, Q=p.Q * 1e-3, R=R, r=np.zeros(3))


def generate(spec, p, rng, lengths=LENGTHS, **labels):
    """Trials, x and z, step by step from the forward maths."""
    tree, steps = spec.build_tree(), sum(lengths)
    u, x, z = rng.normal(size=(steps, p.F.shape[1])), np.empty((steps, spec.latent_dim)), np.empty(steps, int)
    offsets = np.cumsum([0, *lengths])
    for first, length in zip(offsets, lengths, strict=False):
        x[first], z[first] = rng.choice([-1.0, 1.0], spec.latent_dim), -1
        for t in range(first + 1, first + length):
            z[t] = rng.choice(spec.leaves, p=transition.leaf_probability(tree, p, x[[t - 1]], u[[t]], z[[t - 1]])[0])
            mean = x[t - 1] + transition.drift(p, tree.leaf_nodes[z[t]], x[[t - 1]], u[[t]])[0]
            x[t] = mean + np.linalg.cholesky(p.Q[z[t]]) @ rng.normal(size=spec.latent_dim)
        z[first] = z[first + 1] if length > 1 else 0
    y = spec.build_family().sample(rng, p, spec.build_family().mean(signal_of(p, x, u)))
    inputs = np.split(u, offsets[1:-1]) if u.size else None
    return Trials.of(np.split(y, offsets[1:-1]), inputs=inputs, **labels), x, z


def draw_near(p, x, z, lengths, rng, jitter):
    """Independent of every other, so that chains of them have converged."""

    def shaken(name, values):
        if name in ("Q", "S", "dispersion", "initial_cov"):
            return values * np.exp(jitter * rng.normal())
        return values + jitter * rng.normal(size=values.shape) * (values.any() or name == "b" or name == "r")

    leaves, time = len(p.Q), np.concatenate([np.arange(length) for length in lengths])
    transitions = np.zeros((leaves, leaves))
    np.add.at(transitions, (z[np.flatnonzero(time > 1) - 1], z[time > 1]), 1)
    occupancy = np.bincount(z[time > 0], minlength=leaves) / (time > 0).sum()
    near = Parameters(**{name: shaken(name, values) for name, values in p.as_dict().items()})
    return Draw(near, x + jitter * rng.normal(size=x.shape), z, rng.normal(), occupancy, transitions)


def write(store, chain, p, x, z, draws, jitter=1e-3, change=None, tree=None):
    """Add draws to a chain. `change` takes a draw's number and the draw, and gives the one to keep."""
    writer = ChainWriter(store, chain)
    rng = np.random.default_rng([chain, writer.draws])
    for number in range(draws):
        draw = draw_near(p, x, z, store.data.lengths, rng, jitter)
        writer.add(change(number, draw) if change else draw)
    writer.commit(writer.draws + 1, {}, tree or store.spec.build_tree())
    writer.close()


class World:
    """A model, data from it, and the true states."""

    def __init__(self, make=random_parameters, lengths=LENGTHS, labels=None, seed=0, **options):
        self.spec = Spec.checked({"latent_dim": 2, "emission": "gaussian"} | options).as_published()
        self.tree = self.spec.build_tree()
        rng = np.random.default_rng(seed)
        self.p = make(self.spec, rng)
        self.trials, self.x, self.z = generate(self.spec, self.p, rng, lengths, **(labels or {}))

    def store(self, chains, location=None, **lengths):
        return store_for(location, self.trials, self.spec.model_copy(update={"chains": chains} | lengths))

    def fit(self, versions=None, draws=12, jitter=1e-3, location=None, change=None):
        """One chain for each (parameters, z) or (parameters, z, tree) of `versions`; two true ones unless given."""
        versions = versions or [(self.p, self.z)] * 2
        store = self.store(len(versions), location, draws=draws)
        for chain, (p, z, *tree) in enumerate(versions):
            write(store, chain, p, self.x, z, draws, jitter, change, *tree)
        return Fit(store)

    def mirrored(self):
        """The four-leaf truth with the root and its left child mirrored, worked out by hand."""
        p, nodes, leaves = self.p, [0, 2, 1, 5, 6, 4, 3], [2, 3, 1, 0]
        gates, signs = [0, 2, 1], np.array([-1, 1, -1])
        other = p.replace(
            A=p.A[nodes],
            b=p.b[nodes],
            B=p.B[nodes],
            Q=p.Q[leaves],
            R=p.R[gates] * signs[:, None],
            r=p.r[gates] * signs,
            W=p.W[gates] * signs[:, None],
            V=p.V[gates][:, leaves] * signs[:, None],
        )
        return other, np.argsort(leaves)[self.z]

    def caterpillar(self):
        """The four leaves in a tree of another shape, in which each split takes off one."""
        tree, A, b = Tree((-1, 0, 0, 2, 2, 4, 4)), np.zeros_like(self.p.A), np.zeros_like(self.p.b)
        A[tree.leaf_nodes], b[tree.leaf_nodes] = self.p.A[3:], self.p.b[3:]
        return self.p.replace(A=A, b=b, R=np.array([[50.0, 50], [50, -50], [0, 50]])), self.z, tree

    def renested(self):
        """The quadrants, cut first along the other axis: the same partition in another tree."""
        p, leaves = self.p, [0, 2, 1, 3]
        other = p.replace(A=p.A[[0, 1, 2, 3, 5, 4, 6]], Q=p.Q[leaves], R=p.R[:, ::-1])
        return other, np.argsort(leaves)[self.z]
