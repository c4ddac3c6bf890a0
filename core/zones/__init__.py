"""Management zones on a grid: clustering, a least patch size, and outlines. Internal."""

from ._clusters import Clustering, advised_count, cluster
from ._measures import ellipsoid_areas, explained_share, ranked_numbers
from ._patches import clean_outlines, merge_small_patches, patches

__all__ = [
    "Clustering",
    "advised_count",
    "clean_outlines",
    "cluster",
    "ellipsoid_areas",
    "explained_share",
    "merge_small_patches",
    "patches",
    "ranked_numbers",
]
