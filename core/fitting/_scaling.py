"""Scales the variances of a model."""

from ..covariance import Model

scaled = Model.scaled
