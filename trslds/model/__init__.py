"""The generative model, written once: the tree, the parameters, their priors, the transition and the emissions."""
