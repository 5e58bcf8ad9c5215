"""What kind of quantity a raster holds, so that every estimate is a value that the quantity can take."""

from .estimator import ClassOptions, Quantity, QuantityEstimator

__all__ = ["ClassOptions", "Quantity", "QuantityEstimator"]
