"""The start is left out: it settles exact ties by rounding, and so differs between CPUs."""

import json

import numpy as np
import pytest

from tests.sampler.release_draws import CASES, FILE, FOLLOWING, NAMES, recording
from trslds.running.chain import Chain
from trslds.spec import Spec


@pytest.mark.parametrize("case", CASES)
def test_a_chain_of_the_first_release_goes_on_with_the_same_draws(case):
    with np.load(FILE) as file:
        released = {key.removeprefix(f"{case}: "): file[key] for key in file if key.startswith(f"{case}: ")}
    checkpoint = {key.removeprefix("checkpoint "): value for key, value in released.items() if " " in key}
    spec = Spec.checked(json.loads(released["options"].item()))
    chain = Chain(recording(spec.emission), spec, 0, checkpoint=checkpoint)
    for index in range(FOLLOWING):
        draw = chain.step()
        ours = draw._asdict() | draw.parameters.as_dict()
        for name in NAMES:
            np.testing.assert_allclose(ours.get(name, []), released[name][index], rtol=1e-7, atol=1e-9, err_msg=name)
