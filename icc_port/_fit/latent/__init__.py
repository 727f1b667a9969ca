"""Generalised linear mixed models with random intercepts, for ICCs on the latent scale."""
