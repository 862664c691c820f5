"""The emission families. Each one draws its own parameters and tells the state block what y says about x."""

from trslds.arrays import Floats
from trslds.numerics.threads import Threads
from trslds.sampler.emissions.base import Emission
from trslds.sampler.emissions.binomial import Binomial
from trslds.sampler.emissions.gaussian import Gaussian
from trslds.sampler.emissions.gaussian_full import FullGaussian
from trslds.sampler.emissions.negative_binomial import NegativeBinomial
from trslds.sampler.units import Scaling
from trslds.spec import Spec
from trslds.trials import Trials

_FAMILIES: dict[str, type[Emission]] = {
    "gaussian": Gaussian,
    "gaussian_full": FullGaussian,
    "bernoulli": Binomial,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
}


def build_emission(trials: Trials, spec: Spec, scaling: Scaling, drive: Floats, threads: Threads) -> Emission:
    return _FAMILIES[spec.family](trials, spec, scaling, drive, threads)
