"""Reading large layers and writing large rasters in QGIS, apart from the kriging between."""

from __future__ import annotations

from pathlib import Path

from harness import ROOT, measure, option_parser, print_table, qgis_command, scratch, time_text
from speed_suite.jobs import FIELD, JOBS

SAMPLE = ROOT / "resources" / "soil_moisture_synthetic.csv"
MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 15, "RANGE": 400, "NUGGET": 0.4}


def reading(name: str, folder: Path, repeat: int) -> None:
    """A cell size far too small is refused once the points are read, cleaned and projected."""
    rows = []
    for job, extension in ((JOBS["survey"], "gpkg"), (JOBS[name], "gpkg"), (JOBS[name], "shp")):
        values = {"INPUT": job.layer(extension), "FIELD": FIELD, "OUTPUT": folder / "none.tif"}
        run = measure(qgis_command("krige", **values, CELL_SIZE=1e-6), repeat=repeat)
        if "CELL_SIZE" not in run.stderr:
            raise SystemExit(f"Expected a refusal of the cell size, not: {run.stderr}")
        rows.append([f"{job.count:,}", extension, f"{run.seconds:.2f} s"])
    print_table("From starting QGIS to a clean survey", ["Points", "Format", "Time"], rows)


def writing(cell_size: float, folder: Path, repeat: int) -> None:
    """The same two rasters under each codec."""
    rows = []
    for codec in ("none", "zstd", "deflate"):
        outputs = {name: folder / f"{name}-{codec}.tif" for name in ("OUTPUT", "VARIANCE")}
        values = {"INPUT": SAMPLE, "FIELD": "moisture", "CELL_SIZE": cell_size, **MODEL}
        command = qgis_command("krige", **values, **outputs, COMPRESSION=codec)
        run = measure(command, repeat=repeat).require()
        size = sum(path.stat().st_size for path in outputs.values())
        rows.append([codec, time_text(run), f"{size / 1e6:.0f} MB"])
    title = f"The sample's estimate and variance at {cell_size} m, whole process"
    print_table(title, ["COMPRESSION", "Time", "Size"], rows)


def main() -> None:
    options = option_parser(__doc__, limit=600).parse_args()
    with scratch() as folder:
        reading("survey" if options.quick else "full", folder, options.repeat)
        writing(5 if options.quick else 0.24, folder, options.repeat)


if __name__ == "__main__":
    main()
