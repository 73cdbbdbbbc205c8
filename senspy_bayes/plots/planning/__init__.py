"""Plots of studies that are not yet run."""
