"""GSTools' unconditional fields, by its default randomisation method, written as a GeoTIFF."""

import os
import sys

import gstools
import numpy as np
import rasterio

output, crs = sys.argv[1:3]
sill, scale, nugget, west, north, size, cells, count = map(float, sys.argv[3:])
cells, count = int(cells), int(count)
gstools.config.NUM_THREADS = len(os.sched_getaffinity(0))
generator = gstools.SRF(gstools.Exponential(dim=2, var=sill, len_scale=scale, nugget=nugget))
centres = (np.arange(cells) + 0.5) * size
transform = rasterio.Affine(size, 0, west, 0, -size, north)
shape = {"width": cells, "height": cells, "count": count, "dtype": "float32"}
with rasterio.open(output, "w", crs=crs, transform=transform, interleave="band", **shape) as raster:
    for band in range(1, count + 1):
        field = generator.structured([centres, centres], seed=band)
        raster.write(field.astype("float32"), band)
