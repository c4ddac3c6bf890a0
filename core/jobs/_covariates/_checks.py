"""What a user must be told of a covariate: dates that no band covers, and a field that differs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...cube import Levels
from ...inputs import BandDates, Labels, quoted

# A field measured on the ground is never quite its raster, so small differences pass.
_DIFFERENCE = 0.25  # root mean square, in standard deviations of the field
_OTHER_CLASS = 0.2  # of the points


def span(dates: BandDates) -> Message:
    """The first and last date of the bands, for a message."""
    first, last = Levels(dates.starts[[0, -1]], dated=True).texts
    return Message("{first} to {last}", first=first, last=last)


def first_uncovered(dates: BandDates, times: Array) -> str:
    """The earliest of the times that has no band."""
    return Levels(times[dates.band_at(times) < 0].min(keepdims=True), dated=True).texts[0]


def check_readings(name: str, dates: BandDates, times: Array, feedback: Feedback) -> None:
    """Tell of the readings that no band holds for, and refuse if that is all of them."""
    lacking = np.count_nonzero(dates.band_at(times) < 0)
    if lacking == len(times):
        raise KrigingError(
            "The bands of {name} are dated {span}, and none covers a reading, such as "
            "that of {date}. Give a raster for the readings' dates, or one with a single band.",
            name=quoted(name),
            date=first_uncovered(dates, times),
            span=span(dates),
        )
    if lacking:
        feedback.warn(
            Message(
                "No band of {name} covers the date of {count:,} readings, the first of them on "
                "{date}. Its bands are dated {span}. Add bands to use those readings.",
                name=quoted(name),
                count=lacking,
                date=first_uncovered(dates, times),
                span=span(dates),
            )
        )


def check_wanted(name: str, dates: BandDates, times: Array, feedback: Feedback) -> None:
    """The same for the levels to estimate."""
    times = np.unique(times[np.isfinite(times)])
    lacking = np.count_nonzero(dates.band_at(times) < 0)
    if lacking and lacking == len(times):
        raise KrigingError(
            "The bands of {name} are dated {span}, and none covers a wanted date, such "
            "as {date}. Choose dates that the bands cover, or add bands.",
            name=quoted(name),
            date=first_uncovered(dates, times),
            span=span(dates),
        )
    if lacking:
        feedback.warn(
            Message(
                "No band of {name} covers {count:,} of the {total:,} wanted dates, the first of "
                "them {date}, so those get no data. Its bands are dated {span}.",
                name=quoted(name),
                count=lacking,
                total=len(times),
                date=first_uncovered(dates, times),
                span=span(dates),
            )
        )


def compare_numbers(name: str, field: Array, sampled: Sequence[Array], feedback: Feedback) -> None:
    """Warn if a field is far from its raster, in whichever of several ways that is `sampled`."""
    differences = np.abs(np.subtract(sampled, field)).min(axis=0)
    both = np.isfinite(differences)
    if not both.any():
        return
    difference, spread = np.sqrt(np.mean(differences[both] ** 2)), field[both].std()
    if difference > max(_DIFFERENCE * spread, 1e-6 * np.abs(field[both]).max()):
        feedback.warn(
            Message(
                "The field {name} disagrees with the raster of that name: at the points they "
                "differ by {difference:.3g} (root mean square), and the field's standard "
                "deviation is {spread:.3g}. The model learns from the field and maps with the "
                "raster. Check their units and dates, or take it out of DRIFT_FIELDS.",
                name=quoted(name),
                difference=difference,
                spread=spread,
            )
        )


def compare_classes(name: str, field: Labels, sampled: Labels, feedback: Feedback) -> None:
    """Warn if a field of classes is often not the class of its raster."""
    both = (field.index >= 0) & (sampled.index >= 0)
    if not both.any():
        return
    own, other = (np.char.lower(labels.names)[labels.index[both]] for labels in (field, sampled))
    if (share := np.mean(own != other)) > _OTHER_CLASS:
        feedback.warn(
            Message(
                "The field {name} disagrees with the raster of that name: {share:.0%} of the "
                "points are in another class there. The model learns from the field and maps with "
                "the raster. Check their codes, or take it out of DRIFT_FIELDS.",
                name=quoted(name),
                share=share,
            )
        )
