"""Which moves a fit's chains make, and how often. docs/model.md gives what each move is worth."""

from collections.abc import Mapping

from trslds.spec import Spec

# Each move by name, in the order of an iteration, with its period: 4 stands for every fourth iteration.
Plan = Mapping[str, int]

# The period of the moves that take several passes over the data.
COSTLY = 4
# The moves that shift all of x at once cost the cube of its size, and have shown no gain for a larger one.
_SMALL_STATE = 4


def plan_of(spec: Spec, inputs: int, separate_frames: bool) -> Plan:
    """`separate_frames` is for combined recordings that share no channel."""
    family, further, switching = spec.build_family(), spec.moves == "all", spec.leaves > 1
    small = spec.latent_dim <= _SMALL_STATE
    # Poisson counts have no Gibbs blocks, so Newton's moves are all that they have.
    newton = 0 if not family.counts else COSTLY * further if family.conjugate else 1
    periods = {
        "input_shift": further and inputs > 0,
        "leaves": switching and not further,
        "hyperplanes_and_leaves": switching and further,
        "tails": spec.student,
        "recording_frames": further and separate_frames,
        "dynamics": True,
        "newton_loadings": newton,
        "emissions": family.conjugate,
        "scales": True,
        "frame": further,
        "hyperplanes": True,
        "hamiltonian": COSTLY * (further and family.conjugate and small and not spec.lags),
        "switches_and_states": COSTLY * (further and family.conjugate and switching),
        "states": family.conjugate,
        "newton_path": newton * (small or not family.conjugate),
    }
    return {name: int(period) for name, period in periods.items() if period}
