import pytest

from tests.store.made_up import small_trials
from trslds.selection.options import is_sweep, parse_sweep
from trslds.spec import Spec
from trslds.store import save_trials
from trslds_workers import Plan

SMALL = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 10, "draws": 20, "channel_lags": 0}
SMALL |= {"sticky": False, "tails": "gaussian", "drift": 0}


@pytest.fixture
def plan(tmp_path):
    """Makes the plan of a small job, in the test's folder or under `root`."""

    def make(name="job", root=tmp_path, **changes):
        save_trials(f"{root}/data", small_trials())
        options = SMALL | changes
        spec, sweep = parse_sweep(options) if is_sweep(options) else (Spec.checked(options), None)
        return Plan(f"{root}/data", f"{root}/{name}", spec, sweep)

    return make
