"""Gladkova, Grossberg and Shahriar, "Quantitative Image Restoration". Numbers in brackets are their equations."""

from .estimator import METHOD, RegressionOptions

__all__ = ["METHOD", "RegressionOptions"]
