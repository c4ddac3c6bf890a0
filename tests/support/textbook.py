"""The dense reference under its earlier name."""

from support.dense import correlation, covariance, krige, matern

__all__ = ["correlation", "covariance", "krige", "matern"]
