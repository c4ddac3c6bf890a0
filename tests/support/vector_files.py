"""Reads a written layer with whichever of OGR and geopandas this Python has."""

import json
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np


@dataclass
class Feature:
    """`parts` are polygons, each a list of rings. `valid` is the verdict of GEOS."""

    fields: dict
    parts: list
    valid: bool

    @property
    def areas(self):
        return [_area(shell) - sum(map(_area, holes)) for shell, *holes in self.parts]

    def covers(self, points):
        """How many of the parts hold each point, by counting crossings."""
        x, y = points.T[:, :, None]
        total = np.zeros(len(points), int)
        for rings in self.parts:
            (ax, ay), (bx, by) = (np.vstack([r[s] for r in rings]).T for s in np.s_[:-1, 1:])
            with np.errstate(divide="ignore", invalid="ignore"):
                crossed = ((ay > y) != (by > y)) & (x < ax + (y - ay) * (bx - ax) / (by - ay))
            total += crossed.sum(axis=1) % 2
        return total


def _area(ring):
    x, y = (ring - ring[0]).T
    return abs((x[:-1] * y[1:] - x[1:] * y[:-1]).sum()) / 2


def _feature(fields, shape, valid):
    parts = [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
    return Feature(fields, [[np.array(ring) for ring in rings] for rings in parts], valid)


def read_polygons(path):
    """The features, and the EPSG code of their CRS or None."""
    if find_spec("geopandas"):
        import geopandas

        frame = geopandas.read_file(path)
        rows = frame.drop(columns="geometry").to_dict("records")
        shapes = zip(rows, frame.geometry)
        features = [_feature(row, s.__geo_interface__, s.is_valid) for row, s in shapes]
        return features, frame.crs and frame.crs.to_epsg()
    from osgeo import ogr

    source = ogr.Open(str(path))
    features = []
    for found in (layer := source.GetLayer()):
        shape = found.GetGeometryRef()
        features.append(_feature(found.items(), json.loads(shape.ExportToJson()), shape.IsValid()))
    code = layer.GetSpatialRef() and layer.GetSpatialRef().GetAuthorityCode(None)
    return features, int(code) if code else None
