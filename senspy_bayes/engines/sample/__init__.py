"""Posterior draws, by NUTS or by importance sampling."""
