"""What a script written for a release may rely on. Only names that the release had are used."""

import enum
import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas
import rasterio
import shapely
from geopandas import GeoDataFrame, points_from_xy

import ttkriging
from ttkriging import api, core
from ttkriging.core import Grid, Model
from ttkriging.core.jobs._catalog import declarations

INTERNAL = {"inputs", "jobs"}  # with their subpackages; the others say so in their docstrings
CRS = "EPSG:32632"
GRID = Grid((25, 775), (100, -100), (10, 8))
GIVEN = {"model": "exponential", "partial_sill": 4.0, "range": 400.0, "nugget": 0.25}
AREA = {"extent": (500_000, 5_500_000, 501_000, 5_500_800, CRS), "cell_size": 100}
MODELS = {
    "exponential": Model.single("exponential", 4, 400, 0.25),
    "spherical": Model.single("spherical", 4, 500, 0.1, azimuth=30, ratio=0.5),
    "gaussian": Model.single("gaussian", 4, 300, 0.25),
    "matern": Model.single("matern", 4, 900, 0.05, smoothness=1.3),
    "stable": Model.single("stable", 4, 400, 0.25, smoothness=1.5),
}


def signature(function):
    """Each parameter's name, kind and default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in, such as an exception's constructor
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def describe(item):
    """The signature of a function, or of a class and each of its public members."""
    if isinstance(item, tuple):
        return {"items": list(item)}
    found = {"call": signature(item)}
    if inspect.isclass(item) and not issubclass(item, (BaseException, enum.Enum)):
        own = {name for name in dir(item) if name[0] != "_"} - set(dir(tuple))
        members = {name: getattr(item, name) for name in sorted(own)}
        found["members"] = {n: signature(m) if callable(m) else None for n, m in members.items()}
    return found


def public_names():
    root = Path(ttkriging.__file__).parent
    folders = [path.parent.relative_to(root).parts for path in root.glob("core/**/__init__.py")]
    packages = ["api", *sorted(".".join(f) for f in folders if not INTERNAL & set(f))]
    modules = [import_module(f"ttkriging.{package}") for package in packages]
    return {
        f"{module.__name__}.{name}": describe(getattr(module, name))
        for module in modules
        if "Internal" not in module.__doc__
        for name in module.__all__
    }


def algorithms():
    return {
        algorithm.name: {
            "parameters": {
                p.name: [p.kind.name, p.default, p.required, list(p.choices)]
                for p in algorithm.parameters
            },
            "outputs": {o.name: [o.product.name, o.required] for o in algorithm.outputs},
            "results": [result.name for result in algorithm.results],
        }
        for algorithm in declarations()
    }


def survey(count=60):
    """Synthetic sites and values, from the generator whose stream numpy keeps fixed."""
    random = np.random.RandomState(count)
    sites = random.uniform(0, 1, (count, 2)) * [1000, 800]
    wave = 2 * np.sin(sites[:, 0] / 200) + 2 * np.cos(sites[:, 1] / 150)
    return sites, 20 + wave + random.normal(0, 0.4, count)


def layer(sites, **columns):
    return GeoDataFrame(columns, geometry=points_from_xy(*(sites + AREA["extent"][:2]).T), crs=CRS)


def probes():
    sites, values = survey()
    return layer(sites, z=values)


def series():
    """Twelve stations over six days, with gaps."""
    sites, values = survey(12)
    station, day = np.divmod(np.flatnonzero(np.arange(72) % 7), 6)
    z = values[station] + np.sin(day + station / 5) + 0.3 * np.cos(7.0 * station * day)
    return layer(sites[station], z=z, day=[f"2024-03-{11 + d}" for d in day])


def cells(*paths):
    found = []
    for path in paths:
        with rasterio.open(path) as raster:
            found.append(raster.read())
    return found


def columns(table, *names):
    return [pandas.DataFrame(table)[name].to_numpy(float) for name in names]


def maps(function, folder, *inputs, **options):
    paths = {"output": folder / "map.tif", "variance": folder / "variance.tif"}
    function(*inputs, **paths, **options)
    return cells(*paths.values())


def kriged(count, family, **options):
    kriging = core.Kriging(*survey(count), MODELS[family], **options)
    left_out = [column[:40] for column in kriging.leave_one_out()]
    return [*kriging.on_grid(GRID), *left_out]


def with_drift(_):
    sites, values = survey()
    drift, points = np.cos(sites / 170), GRID.points()
    kriging = core.Kriging(
        sites, values, MODELS["exponential"], drift=drift, errors=drift[:, 0] ** 2
    )
    return kriging.predict(points, np.cos(points / 170), lagrange=True)


def polygon_means(_):
    boxes = [
        shapely.box(500_100 + 200 * i, 5_500_100, 500_250 + 200 * i, 5_500_400) for i in range(3)
    ]
    found = api.predict(probes(), "z", GeoDataFrame(geometry=boxes, crs=CRS), **GIVEN)
    return columns(found["output"], "estimate", "variance")


def validated(method):
    found = api.crossvalidate(probes(), "z", method=method, folds=4, seed=3, **GIVEN)
    return columns(found["output"], "estimate", "variance")


def filled(_):
    gaps = np.sin(np.arange(80.0) / 9).reshape(8, 10) * 2
    gaps[2:5, 3:7] = np.nan
    return core.fill_gaps(gaps, GRID, MODELS["exponential"])


def simulated(family, conditional=False, **options):
    grid = Grid((5, 795), (20, -20), (50, 40))
    data = survey() if conditional else ()
    return [core.Simulation(MODELS[family], grid, *data, seed=7, **options).field(1)[::5, ::5]]


def simulated_map(folder):
    api.simulate(probes(), "z", count=2, seed=5, output=folder / "a.tif", **GIVEN, **AREA)
    return cells(folder / "a.tif")


def designed(criterion):
    plan = api.design(probes(), "z", count=4, criterion=criterion, seed=2, **GIVEN, **AREA)
    return list((shapely.get_coordinates(plan["output"].geometry) - AREA["extent"][:2]).T)


def modes(folder):
    found = api.modes(count=3, output=folder / "a.tif", **GIVEN, **AREA)
    return [*cells(folder / "a.tif"), *columns(found["eigenvalues"], "eigenvalue")]


def tensor_map(_):
    found = core.krige_scattered(*survey(20), MODELS["gaussian"], GRID)
    return [found.estimate.full()]


def transformed(name, **options):
    given = {**GIVEN, "partial_sill": 0.5, "nugget": 0.05, **AREA, **options}
    return lambda folder: maps(api.krige, folder, probes(), "z", transform=name, **given)


def cube(coupling):
    given = {**GIVEN, **AREA, "level_range": 3, "coupling": coupling}
    return lambda folder: maps(api.krigecube, folder, series(), "z", "day", **given)


def wetness(folder):
    """A covariate raster over the area."""
    x, y = np.meshgrid(np.arange(25, 1000, 50), np.arange(775, 0, -50))
    corner = rasterio.Affine(50, 0, 500_000, 0, -50, 5_500_800)
    with rasterio.open(
        folder / "wetness.tif", "w", "GTiff", 20, 16, 1, CRS, corner, "float64"
    ) as f:
        f.write(np.sin(x / 200) * np.cos(y / 90), 1)
    return folder / "wetness.tif"


def following_wetness():
    sites, values = survey()
    return layer(sites, z=values + 6 * np.sin(sites[:, 0] / 200) * np.cos(sites[:, 1] / 90))


def two_variables():
    """A third of the sites have `z`, and all have `ec`, which follows it."""
    sites, values = survey(120)
    ec = 3 * values + np.random.RandomState(1).normal(0, 0.5, 120)
    return layer(sites, z=np.where(np.arange(120) % 3, np.nan, values), ec=ec)


def passes():
    """Twelve passes of a machine, each with an offset of its own."""
    random = np.random.RandomState(2)
    x, y = np.meshgrid(np.arange(5, 1000, 8.0), np.arange(40, 800, 64.0))
    z = 20 + 2 * np.sin(x / 200) + 2 * np.cos(y / 150) + random.normal(0, 0.3, (len(x), 1))
    return layer(np.c_[x.ravel(), y.ravel()], z=z.ravel() + random.normal(0, 0.3, x.size))


def globe():
    random = np.random.RandomState(3)
    lon, lat = random.uniform(-180, 180, 80), np.degrees(np.arcsin(random.uniform(-1, 1, 80)))
    z = 25 * np.cos(np.radians(lat)) + 3 * np.sin(np.radians(lon)) + random.normal(0, 0.5, 80)
    return GeoDataFrame({"z": z}, geometry=points_from_xy(lon, lat), crs="EPSG:4326")


def profiles():
    """The stations' series at two depths."""
    top = series()
    deep = top.assign(z=0.6 * top.z + 9 + 0.2 * np.sin(np.arange(len(top))), depth=40)
    return pandas.concat([top.assign(depth=10), deep], ignore_index=True)


def awkward():
    """The lowest values are censored, and two others are spikes."""
    sites, values = survey()
    values[[5, 17]] += 9
    return layer(sites, z=["<18" if value < 18 else f"{value:.4f}" for value in values])


def halves():
    boxes = [shapely.box(x, 5_500_000, x + 500, 5_500_800) for x in (500_000, 500_500)]
    return GeoDataFrame(geometry=boxes, crs=CRS)


def mapped(points, **options):
    return lambda folder: maps(api.krige, folder, points(), "z", **GIVEN, **AREA, **options)


def simulated_with_options(folder):
    options = {**GIVEN, "partial_sill": 0.02, "nugget": 0.002, "transform": "log", **AREA}
    path = folder / "a.tif"
    api.simulate(awkward(), "z", count=2, seed=5, drift=wetness(folder), output=path, **options)
    return cells(path)


def polygon_series(_):
    options = {"level_field": "day", "level_range": 3, "coupling": "separable", **GIVEN}
    return columns(
        api.predict(series(), "z", halves(), **options)["output"], "estimate", "variance"
    )


def classed(folder):
    given = {**GIVEN, "partial_sill": 0.2, "nugget": 0.02, **AREA}
    paths = {"output": folder / "a.tif", "probability": folder / "b.tif"}
    api.classes(probes(), "z", cutoffs="19;21", **paths, **given)
    return cells(paths["probability"])


# Each takes a folder, and gives an estimate, then perhaps its variance, and so on in turn.
RESULTS = {
    **{f"{family} model": lambda _, f=family: kriged(60, f) for family in MODELS},
    "linear trend": lambda _: kriged(60, "exponential", trend="linear"),
    "uncertain mean": lambda _: kriged(60, "matern", trend="known", mean=19, mean_sd=0.5),
    "fast path": lambda _: kriged(900, "exponential", method="tt_fft"),
    "drift and errors": with_drift,
    "krige": lambda folder: maps(api.krige, folder, probes(), "z", **GIVEN, cell_size=100),
    "adapted variance": transformed("none", adapt_variance=True),
    "coarse grid": transformed("none", method="coarse_grid", coarse_nodes=6),
    "log": transformed("log", lower_bound=10),
    "logit": transformed("logit", upper_bound=40),
    "normal score": transformed("normal_score"),
    "polygon means": polygon_means,
    **{f"{method} validation": lambda _, m=method: validated(m) for method in ("k_fold", "blocks")},
    "filled gaps": filled,
    **{f"{coupling} cube": cube(coupling) for coupling in ("metric", "separable")},
    **{f"free {family} field": lambda _, f=family: simulated(f) for family in MODELS},
    "conditional field": lambda _: simulated("matern", True, trend="linear"),
    "projected field": lambda _: simulated("exponential", True, project=lambda p: 0.9 * p + 11),
    "simulate": simulated_map,
    **{f"design {criterion}": lambda _, c=criterion: designed(c) for criterion in "AC"},
    "modes": modes,
    "tensor map": tensor_map,
    "product noise": lambda _: [core.ProductNoiseFields(MODELS["gaussian"], GRID).sample(4).full()],
    "censored values": mapped(awkward),
    "outliers": mapped(awkward, outliers="downweight"),
    "hard boundaries": lambda folder: mapped(probes, mask=halves(), boundaries="hard")(folder),
    "cell means": mapped(probes, support="cell"),
    "simulate with options": simulated_with_options,
    "polygon series": polygon_series,
    "classes": classed,
}


# For each saved model: its points, the options of its fit, and those that its map repeats.
SAVED = {
    "plane": (probes, {"transform": "log"}, {"trend": "linear"}),
    "metric": (series, {"coupling": "metric"}, {"level_field": "day"}),
    "product_sum": (series, {"coupling": "product_sum"}, {"level_field": "day"}),
    "cokriging": (two_variables, {}, {"secondary_fields": "ec"}),
    "tracks": (passes, {}, {}),
    "covariates": (following_wetness, {}, {"drift": wetness}),
    "sphere": (globe, {}, {}),
    "depths": (profiles, {"coupling": "sum"}, {"level_field": "day", "depth_field": "depth"}),
}
TENSORS = {"cube": "product_sum", "depths": "depths"}


def inputs_of(name, folder):
    points, _, options = SAVED[name]
    options = {key: value(folder) if callable(value) else value for key, value in options.items()}
    return {"input": points(), "field": "z", **options}


def save_files(folder, scratch):
    """The files that a release's own fits and cubes save."""
    for name, (_, options, _) in SAVED.items():
        api.fitmodel(**inputs_of(name, scratch), **options, output=folder / f"{name}.json")
    for name, model in TENSORS.items():
        paths = {"model_file": folder / f"{model}.json", "tensor": folder / f"{name}.ttk"}
        api.krigecube(**inputs_of(model, scratch), **paths, output=scratch / "cube.tif", **AREA)


def from_file(path, folder):
    """What using a saved file gives."""
    if path.suffix == ".ttk":
        found = api.extract(path, output=folder / "a.tif")
        return cells(*found.get("output_files", found["output"]).split(";"))
    inputs = inputs_of(path.stem, folder)
    if "depth_field" in inputs:
        inputs["depths"] = "10-40"
    area = {"cell_size": 30, "target_crs": "EPSG:4326"} if path.stem == "sphere" else AREA
    function = api.krigecube if "level_field" in inputs else api.krige
    return maps(function, folder, **inputs, model_file=path, **area)
