"""Time jax-moseq's SLDS sweep. It runs in an environment of its own, at the request of sweep_speed.py.

Arguments: an .npy file of (trial, time, channel) and the latent size. For each line read it prints the CPU seconds
of one sweep, so that the caller can take turns with it.
"""

import sys
import time

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)


def main():
    from jax_moseq.models import slds

    y, latent = jax.numpy.asarray(np.load(sys.argv[1])), int(sys.argv[2])
    data = {"Y": y, "y": y, "mask": jax.numpy.ones(y.shape[:2])}
    model = slds.init_model(
        data,
        whiten=True,
        PCA_fitting_num_frames=10**6,
        trans_hypparams={"num_states": 4, "alpha": 5.7, "gamma": 1e3, "kappa": 1e2},
        ar_hypparams={"latent_dim": latent, "nlags": 1, "S_0_scale": 0.01, "K_0_scale": 10.0},
        obs_hypparams={"sigmasq_0": 0.1, "nu_sigma": 1e5, "nu_s": 5, "s_0": 1.0},
    )
    for _ in sys.stdin:
        began = time.process_time()
        # Sequential message passing is its quicker way on a CPU.
        model = slds.resample_model(data, **model, parallel_message_passing=False)
        jax.block_until_ready(model["states"])
        print(time.process_time() - began, flush=True)


if __name__ == "__main__":
    main()
