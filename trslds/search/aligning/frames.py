"""The affine frames in which one recording's path moves as a reference's does."""

from collections.abc import Iterator, Sequence

import numpy as np

from trslds import interruption
from trslds.arrays import Floats
from trslds.search.aligning.mixture import Mixture
from trslds.search.aligning.windows import Path, Windows

# Two frames are one where each reads the other's states with this R².
SAME_FRAME = 0.9
_MOST_WINDOWS, _FIRST_WINDOWS = 3000, 400
_STARTS, _FINALISTS = 12, 3
_FIRST_STEPS, _FINAL_STEPS = 8, 40


def same_frame(one: Floats, other: Floats) -> bool:
    """Of frames that take a white path to about a white one."""
    return bool(np.sum((one - other) ** 2) < (1 - SAME_FRAME) * len(one))


class Reference:
    """A white path. The frames that it finds take other white paths to its own."""

    def __init__(self, rng: np.random.Generator, path: Path, others: Sequence[Path]) -> None:
        self._rng, self._latent = rng, len(path.x)
        self._lag = path.telling_lag(min(int(np.median(own.lengths)) for own in (path, *others)) // 4)
        windows = self.windows(path)
        self._mixture, self._linear = Mixture.fitted(rng, windows), Mixture.fitted(rng, windows, 1)
        # Where recordings go is a good guide to a frame, but only how they move there is sure to be shared.
        self._motion_only = path.anchors is None
        earlier, later = windows.states[..., :-1].swapaxes(0, 1)
        self._axes = np.linalg.eigh(earlier.T @ later + later.T @ earlier)[1].T

    def windows(self, path: Path) -> Windows:
        return Windows.of(self._rng, path, self._lag, _MOST_WINDOWS)

    def frames(self, windows: Windows, guess: Floats | None = None) -> list[Floats]:
        """A few distinct local optima, the best first. Those that lie by a `guess` are left out."""
        few, turns = windows.thinned(_FIRST_WINDOWS), [self._random_turn() for _ in range(2 * _STARTS)]
        # In many dimensions no random turn comes near, but linear dynamics leave only signs and phases open.
        starts = turns[:_STARTS] + [self._linear.climb(few, turn, _FINAL_STEPS)[1] for turn in turns[_STARTS:]]
        runs = self._raced(few, starts + self._by_anchors(windows), _FIRST_STEPS)
        for _ in range(self._latent):
            before, base = runs[0][1], runs[0][1] if guess is None else guess
            runs = sorted(runs + self._raced(few, [*self._mirrored(base)], _FIRST_STEPS), key=lambda run: -run[0])
            if guess is not None or same_frame(runs[0][1], before):
                break
        known = [] if guess is None else [guess]
        finals = [self.polished(windows, frame) for frame in _distinct(runs, known)[:_FINALISTS]]
        return _distinct(sorted(finals, key=lambda run: -run[0]), known)

    def polished(self, windows: Windows, frame: Floats) -> tuple[float, Floats]:
        return self._mixture.climb(windows, frame, _FINAL_STEPS, self._motion_only)

    def log_densities(self, windows: Windows, frame: Floats) -> Floats:
        return self._mixture.judge(windows, frame, self._motion_only)[0]

    def _raced(self, windows: Windows, starts: list[Floats], steps: int) -> list[tuple[float, Floats]]:
        interruption.check()
        return sorted((self._mixture.climb(windows, start, steps) for start in starts), key=lambda run: -run[0])

    def _random_turn(self) -> Floats:
        left, _, right = np.linalg.svd(self._rng.standard_normal((self._latent, self._latent)))
        return np.column_stack([left @ right, np.zeros(self._latent)])

    def _by_anchors(self, windows: Windows) -> list[Floats]:
        """The turn that brings the windows nearest to where the reference is at their anchors, if they have any."""
        weights = np.exp(self._mixture.log_weights[:-1])
        if not (known := (windows.anchors >= 0) & (windows.anchors < len(weights))).any():
            return []
        targets = (weights @ self._mixture.means)[windows.anchors[known], -2 * self._latent :].reshape(-1, self._latent)
        left, _, right = np.linalg.svd(targets.T @ windows.states[known, :, :-1].reshape(targets.shape))
        return [np.column_stack([left @ right, np.zeros(self._latent)])]

    def _mirrored(self, frame: Floats) -> Iterator[Floats]:
        """What linear dynamics cannot tell from it: an axis reversed, or the plane of two turned."""
        for at, axis in enumerate(self._axes):
            yield frame - 2 * np.outer(axis, axis @ frame)
            if len(plane := self._axes[at : at + 2]) == 2:
                for turn in (-np.eye(2), np.array([[0, 1], [-1, 0]]), np.array([[0, -1], [1, 0]])):
                    yield frame + plane.T @ (turn - np.eye(2)) @ plane @ frame


def _distinct(runs: list[tuple[float, Floats]], known: list[Floats]) -> list[Floats]:
    kept = list(known)
    for _, frame in runs:
        if not any(same_frame(frame, other) for other in kept):
            kept.append(frame)
    return kept[len(known) :]


def aligned(rng: np.random.Generator, reference: Path, others: Sequence[Path]) -> list[Floats]:
    """The (latent, step) states of the others, in the reference's frame."""
    whitening, white = reference.whitening(), [path.moved(path.whitening()) for path in others]
    target = Reference(rng, reference.moved(whitening), white)
    moved = (path.moved(target.frames(target.windows(path))[0]).x for path in white)
    return [np.asarray(np.linalg.solve(whitening[:, :-1], x - whitening[:, -1:]), np.float64) for x in moved]
