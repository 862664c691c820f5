"""Bringing recordings that share no channel into one latent frame, before there is a model."""
