"""The arrays of a posterior. Every chunk belongs to one chain, so chains never write to the same object."""

from dataclasses import replace

from trslds.spec import Spec
from trslds.store.chunks import Array, rows_within
from trslds.store.datasets import DataSet
from trslds.store.hierarchy import Attributes
from trslds.store.migration import has_own_trees

_CHUNK_BYTES = 1 << 19
_DRAWS_IN_CHUNK = 250
_PATH_BYTES = 1 << 24
_PATHS = 8
_JOINT_PATH_BYTES = 1 << 22

# What is kept of every draw beside the parameters: group, dimensions, type, description.
_EXTRAS = {
    "x_last": ("posterior", ("trial", "latent"), "float64", "each trial's last state"),
    "z_last": ("posterior", ("trial",), "int64", "each trial's last leaf"),
    "log_joint": ("sample_stats", (), "float64", "log joint density"),
    "occupancy": ("sample_stats", ("leaf",), "float64", "each leaf's share of the transitions"),
    "transitions": ("sample_stats", ("leaf", "next_leaf"), "float64", "how often one leaf was followed by another"),
}
# Kept from format 2 on.
_OF_MOVES = {
    "acceptance": ("sample_stats", ("proposal",), "float64", "the share of each kind of proposal that was accepted"),
    "divergent": ("sample_stats", (), "int16", "1 where the Hamiltonian trajectory diverged"),
}
# Kept from format 4 on.
_OF_FIT = {"log_likelihood": ("sample_stats", (), "float64", "of the standardised data; NaN in most draws")}
_OF_LAGS = {
    "noise_last": ("posterior", ("trial", "lag", "channel"), "float32", "each trial's last noise, latest first")
}
_OF_COMBINED_LAGS = {
    "noise_last": (
        "posterior",
        ("trial", "lag", "own_channel"),
        "float32",
        "each trial's last noise, in its own channels",
    )
}
# Where file names ignore case, as on macOS, these would share a folder with b and R.
_STORED_AS = {"B": "B_input", "r": "r_offset"}


class Layout:
    def __init__(self, data: DataSet, attributes: Attributes) -> None:
        spec, chains = Spec.stored(attributes["options"]), attributes["wanted_chains"]
        self.proposals = proposals = tuple(attributes.get("proposals", ()))
        tree = spec.build_tree()
        # A path is as large as x, so long recordings keep fewer.
        self.n_paths = rows_within(_PATH_BYTES, (data.n_steps, spec.latent_dim), _PATHS)
        self._sizes = {
            "chain": chains,
            "draw": attributes["wanted_draws"],
            "path": self.n_paths,
            "step": data.n_steps,
            "trial": data.n_trials,
            "channel": data.n_channels,
            "channel_from": data.n_channels,
            "own_channel": 0 if data.recordings is None else data.recordings.widest,
            "input": data.n_inputs,
            "latent": spec.latent_dim,
            "latent_from": spec.latent_dim,
            "node": tree.n_nodes,
            "gate": tree.n_gates,
            "leaf": tree.n_leaves,
            "next_leaf": tree.n_leaves,
            "lag": spec.lags,
            "proposal": len(proposals),
            "none": 0,
        }
        parameters = {
            name: ("posterior", axes, "float64", description) for name, (axes, description) in spec.variables().items()
        }
        self.parameters = tuple(parameters)
        extras = _EXTRAS | (_OF_MOVES if proposals else {}) | (_OF_LAGS if spec.lags else {})
        extras |= _OF_FIT if has_own_trees(attributes) else {}
        if spec.lags and data.recordings is not None:
            extras |= _OF_COMBINED_LAGS
        self.variables = {
            name: self._array(f"{group}/{_STORED_AS.get(name, name)}", ("chain", "draw", *axes), 1, dtype, about)
            for name, (group, axes, dtype, about) in (parameters | extras).items()
        }
        by_latent, by_leaf = ("chain", "step", "latent"), ("chain", "step", "leaf")
        self.x_mean = self._array("states/x_mean", by_latent, 1, "float64", "mean of x over the chain's draws")
        self.x_variance = self._array("states/x_variance", by_latent, 1, "float64", "variance of x, with divisor n")
        self.leaf_probability = self._array("states/leaf_probability", by_leaf, 1, "float64", "share of the draws")
        self.path_x = self._array("paths/x", ("chain", "path", "step", "latent"), 2, "float64", "x in a few draws")
        self.path_z = self._array("paths/z", ("chain", "path", "step"), 2, "int16", "z in the same draws")
        # Each object costs a commit two requests, so from format 4 on, a chain's paths share a chunk if they are small.
        self.joint_paths: list[Array] = []
        if has_own_trees(attributes) and 8 * self.n_paths * data.n_steps * spec.latent_dim <= _JOINT_PATH_BYTES:
            self.joint_paths = [replace(array, axis=1, rows=self.n_paths) for array in (self.path_x, self.path_z)]
            self.path_x, self.path_z = self.joint_paths
        self.path_draw = self._array("paths/path_draw", ("chain", "path"), 1, "int64", "each path's draw, or -1")
        self.committed = Array("committed_draws", ("chain",), (chains,), 0, 1, "int64", "-1 before the first")
        parents = self._array("parents", ("chain", "node"), 1, "int64", "each node's parent in the chain's tree")
        self.parents = parents if has_own_trees(attributes) else None
        self.summaries = (self.x_mean, self.x_variance, self.leaf_probability)

    def _array(self, path: str, dimensions: tuple[str, ...], axis: int, dtype: str, description: str) -> Array:
        shape = tuple(self._sizes[name] for name in dimensions)
        # Chunks do not depend on the number of draws, which may grow.
        most = _DRAWS_IN_CHUNK if dimensions[axis] == "draw" else shape[axis]
        rows = rows_within(_CHUNK_BYTES, shape[axis + 1 :], most)
        return Array(path, dimensions, shape, axis, rows, dtype, description)

    def arrays(self) -> list[Array]:
        paths, trees = (self.path_x, self.path_z, self.path_draw), [self.parents] if self.parents else []
        return [*self.variables.values(), *self.summaries, *paths, *trees, self.committed]
