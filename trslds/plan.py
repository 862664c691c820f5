"""Which moves a fit's chains make, and how often. docs/model.md gives what each move is worth."""

from collections.abc import Mapping

from trslds.spec import Spec

# Each move by name, in the order of an iteration, with its period: 4 stands for every fourth iteration.
Plan = Mapping[str, int]

# The least period of the moves that take several passes over the data.
COSTLY = 4


def plan_of(spec: Spec, inputs: int, separate_frames: bool) -> Plan:
    """`separate_frames` is for combined recordings that share no channel."""
    family, further, switching = spec.build_family(), spec.moves == "all", spec.leaves > 1
    # Passes over the path cost the cube of the variables in the filter's window, and do less for a large state.
    variables = spec.latent_dim * (max(spec.lags, 1) + 1)
    rarity = 1 if variables <= 8 else 2 if variables <= 16 else 4
    # Poisson counts have no Gibbs blocks, so Newton's moves are all that they have.
    newton = 0 if not family.counts else COSTLY * further if family.conjugate else 1
    periods = {
        "frame": further,
        "input_shift": further and inputs > 0,
        "leaves": switching and not further,
        "hyperplanes_and_leaves": switching and further,
        "tails": spec.student,
        "recording_frames": further and separate_frames,
        "dynamics": True,
        "newton_loadings": newton,
        "emissions": family.conjugate,
        "scales": True,
        "hyperplanes": True,
        "hamiltonian": COSTLY * rarity * (further and family.conjugate),
        "switches_and_states": COSTLY * (further and family.conjugate and switching),
        "states": family.conjugate,
        "newton_path": newton * rarity ** (2 * family.conjugate),
    }
    return {name: int(period) for name, period in periods.items() if period}
