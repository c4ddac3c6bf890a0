"""Clusters maps into zones, and writes them with their statistics and rates."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ..._arrays import Array, Indices
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...outputs import Layer
from ...zones import (
    Clustering,
    advised_count,
    clean_outlines,
    cluster,
    explained_share,
    merge_small_patches,
    patches,
    ranked_numbers,
)
from .._job import Job
from .._number_lists import read_numbers
from . import MOST_ZONES
from ._stack import WGS84, Stack, read_stack

_COUNTS_COMPARED = range(1, 9)  # few machines or growers manage more
_LEAST_SHARE = 0.005  # of the mapped area: the least patch, unless one is given
_HECTARE = 10_000


def run(job: Job) -> dict[str, Any]:
    """Read, cluster, merge small patches, and outline."""
    feedback = job.feedback
    rates = _read_rates(job)
    stack = read_stack(job, feedback.part(0, 0.2))
    if job.wants("PRESCRIPTION") and not stack.crs:
        raise KrigingError(
            "The first map has no CRS, so a prescription cannot be placed on the globe. Assign "
            "it one, or krige again with INPUT_CRS."
        )
    count = job["COUNT"] if rates is None else len(rates)
    chosen, advised = _choose_clustering(job, stack, count, feedback.part(0.2, 0.6))
    least = job.get("MIN_AREA", float(f"{_LEAST_SHARE * stack.areas.sum():.2g}"))
    zones = np.zeros(stack.mapped.shape, np.int32)
    zones[stack.mapped] = chosen.nearest(stack.values) + 1
    cells = math.ceil(least / stack.areas.min() - 1e-9)
    zones = merge_small_patches(zones, cells, job.door.sieve, feedback)
    # Merging moves the means, so the zones are ranked again.
    zones = ranked_numbers(zones[stack.mapped], stack.values[:, 0], count is not None)[zones]
    feedback.progress(0.7)
    _review(zones, stack, count, least, feedback)
    table = _statistics(zones, stack, rates)
    _write_layers(job, zones, stack, table, rates, feedback.part(0.7, 1))
    explained = explained_share(zones[stack.mapped], stack.values)
    _describe(table, stack, explained, least, feedback)
    made = len(table["zone"])
    return {"COUNT": made, "ADVISED_COUNT": advised, "MIN_AREA": least, "EXPLAINED": explained}


def _read_rates(job: Job) -> Array | None:
    if job["RATES"] is None:
        if job.wants("PRESCRIPTION"):
            raise KrigingError(
                "PRESCRIPTION needs RATES. Give a rate for each zone, such as 120;90;60, or skip "
                "that output to see the zones first."
            )
        return None
    rates = read_numbers(job, "RATES", "120;90.5;60")
    # A space may part thousands, and a machine would apply whatever was misread.
    if not rates or min(rates) < 0 or re.search(r"\d\s+\d", job["RATES"]):
        raise KrigingError(
            "RATES must be numbers of 0 or more, separated by semicolons, such as 1200;900.5;0. "
            "It is {rates!r}.",
            rates=job["RATES"],
        )
    if job["COUNT"] not in (None, len(rates)) or len(rates) > MOST_ZONES:
        raise KrigingError(
            "There are {count} RATES for {total} zones. Give one rate for each zone, separated by "
            "semicolons.",
            count=len(rates),
            total=job["COUNT"] or MOST_ZONES,
        )
    return np.array(rates)


def _choose_clustering(
    job: Job, stack: Stack, count: int | None, feedback: Feedback
) -> tuple[Clustering, int]:
    """The clustering to use, and the count that is advised."""
    counts = sorted({*_COUNTS_COMPARED, count or 1})
    found = cluster(stack.values, counts, feedback)
    advised = advised_count([c for c in found if len(c) in _COUNTS_COMPARED])
    if len(found) > 1:
        numbers = ", ".join(str(len(c)) for c in found[1:])
        shares = ", ".join(f"{c.explained:.0%}" for c in found[1:])
        feedback.info(
            Message(
                "The advice is {advised} zones. The maps' variance that {numbers} zones would "
                "explain is {shares}.",
                advised=advised,
                numbers=numbers,
                shares=shares,
            )
        )
    else:
        feedback.warn("The maps have the same value everywhere, so there is only one zone.")
    if job.wants("ADVICE"):
        columns = {
            "zones": [len(c) for c in found],
            "explained": [c.explained for c in found],
            "smallest": [c.smallest for c in found],
            "advised": [int(len(c) == advised) for c in found],
        }
        job.layer("ADVICE", Layer(columns))
    chosen = next((c for c in found if len(c) == (count or advised)), None)
    if chosen is None:
        raise KrigingError(
            "The maps have too few different values for {count} zones. Lower COUNT and the number "
            "of RATES to {total} at most.",
            count=count,
            total=len(found[-1]),
        )
    return chosen, advised


def _review(
    zones: Indices, stack: Stack, count: int | None, least: float, feedback: Feedback
) -> None:
    left = np.bincount(zones[stack.mapped], minlength=(count or 0) + 1)
    if lost := ", ".join(str(zone) for zone in range(1, (count or 0) + 1) if not left[zone]):
        feedback.warn(
            Message(
                "These zones had no patch of {least:,.0f} square metres and are left out: {lost}. "
                "The others keep their numbers and rates. Lower MIN_AREA or COUNT.",
                least=least,
                lost=lost,
            )
        )
    areas = np.bincount(patches(zones)[0][stack.mapped], stack.areas)[1:]
    if islands := int(np.count_nonzero(areas < least * (1 - 1e-9))):
        feedback.warn(
            Message(
                "Separate parts of the mapped area that are smaller than MIN_AREA: {islands:,}. "
                "They have no neighbour to join, so each is kept whole in one zone.",
                islands=islands,
            )
        )


def _statistics(zones: Indices, stack: Stack, rates: Array | None) -> dict[str, Array]:
    member = zones[stack.mapped]
    numbers = np.flatnonzero(np.bincount(member))
    table = {"zone": numbers, "area_ha": np.bincount(member, stack.areas)[numbers] / _HECTARE}
    if rates is not None:
        table["rate"] = rates[numbers - 1]
    for name, column in zip(stack.names, stack.values.T):
        parts = [column[member == number] for number in numbers]
        for label, measure in (("mean", np.mean), ("sd", np.std), ("min", np.min), ("max", np.max)):
            table[f"{label}_{name}"] = np.array([measure(part) for part in parts])
    return table


def _write_layers(
    job: Job,
    zones: Indices,
    stack: Stack,
    table: dict[str, Array],
    rates: Array | None,
    feedback: Feedback,
) -> None:
    outlines = job.door.outlines(zones, feedback.part(0, 0.3))
    feedback.progress(0.3)
    outlines = sorted(clean_outlines(outlines, zones.shape, feedback), key=lambda o: o[0])
    feedback.progress(0.8)
    owners = np.array([zone for zone, _ in outlines])
    polygons = [[stack.corners(ring) for ring in rings] for _, rings in feedback.watching(outlines)]
    features = [[polygons[i] for i in np.flatnonzero(owners == zone)] for zone in table["zone"]]
    job.layer("OUTPUT", Layer(table, polygons=features, crs=stack.crs))
    if rates is not None and job.wants("PRESCRIPTION"):
        moved = [
            [[stack.in_wgs84(ring) for ring in rings]] for rings in feedback.watching(polygons)
        ]
        columns = {"zone": owners, "rate": rates[owners - 1]}
        job.layer("PRESCRIPTION", Layer(columns, polygons=moved, crs=WGS84))


def _describe(
    table: dict[str, Array], stack: Stack, explained: float, least: float, feedback: Feedback
) -> None:
    first = stack.names[0]
    feedback.info(
        Message(
            "Zones are numbered from the lowest mean of {first}, which is the first map.",
            first=first,
        )
    )
    for row, (zone, area) in enumerate(zip(table["zone"], table["area_ha"])):
        mean = table[f"mean_{first}"][row]
        if "rate" in table:
            rate = table["rate"][row]
            feedback.info(
                Message(
                    "Zone {zone}: {area:,.2f} ha, mean {first} {mean:.4g}, rate {rate:g}.",
                    zone=zone,
                    area=area,
                    first=first,
                    mean=mean,
                    rate=rate,
                )
            )
        else:
            feedback.info(
                Message(
                    "Zone {zone}: {area:,.2f} ha, mean {first} {mean:.4g}.",
                    zone=zone,
                    area=area,
                    first=first,
                    mean=mean,
                )
            )
    feedback.info(
        Message(
            "With a least patch of {least:,.0f} square metres, the zones explain {explained:.0%} "
            "of the maps' variance.",
            least=least,
            explained=explained,
        )
    )
    if "rate" in table:
        total, area = float((table["rate"] * table["area_ha"]).sum()), table["area_ha"].sum()
        feedback.info(
            Message(
                "The mean rate is {total:,.5g}. If rates are per hectare, {area:,.2f} ha take "
                "{total2:,.1f} in all.",
                total=total / area,
                area=area,
                total2=total,
            )
        )
