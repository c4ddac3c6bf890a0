"""Writes docs/reference/combinations.md from the table of options and the declarations."""

from support.option_runs import ALGORITHMS
from ttkriging.core.jobs._combinations import (
    IDLE,
    IRRELEVANT,
    LEVEL_SUMS,
    NONLINEAR,
    OPTIONS,
    REFUSED,
    UNCLIPPED,
    Lacking,
)

PAGE = """\
# What combines

<!-- Generated from core/jobs/_combinations.py. Update it with: UPDATE_REFERENCE=1 scripts/test -->

Any two model options work together, in every algorithm that takes both, apart from the
[pairs below](#pairs-that-do-not-combine).

## Options by algorithm

{options}

Where an algorithm lacks an option, the table says what it does with a `MODEL_FILE` saved under it.

| Entry | Meaning |
|---|---|
| file | It uses the model as it is |
| warns | It goes on without the option, and says so. Of dates or depths it takes one level |
| no | It refuses the file, and names the option |
| – | The option is about the outputs, and no file holds it |

## Pairs that do not combine

{pairs}

- A model saved on the sphere is used in a plane, with a warning, beside an option that needs one.
- `MEAN` beside a polynomial `TREND` needs `MEAN_SD`, and is refused without it.
- With dates or depths, `predict` refuses polygons under `TRANSFORM` or `ADAPT_VARIANCE`.
- Bounds alone only cut off values. So {unclipped} warn that they have no effect, unless there is a
  `TRANSFORM` or a censored value.

## How it is tested

`scripts/test --full combinations` runs each option and each pair on synthetic surveys. Each
option must change the result. These must agree within 0.001 sd and 2% of the variance, or within
sampling error:

| This | With |
|---|---|
| A run that fits its model | A run given only the data and the file of `fitmodel` |
| `krige`, `krigecube`, `fillgaps`, `fillcube`, `downscale` | `predict` at or over the cells |
| `krigefields`, `classes` | `krige` of the field or of its indicator |
| The moments and quantiles of `simulate` | `predict` |
| `BEFORE` of `design` | The mean of the kriging variance |
| `crossvalidate` | `predict` without that fold or point |
"""

_ENTRIES = {Lacking.USES: "file", Lacking.WARNS: "warns", Lacking.REFUSES: "no", None: "–"}


def combinations_page():
    options = [
        [option.label, _setting(name), *(_entry(name, a) for a in ALGORITHMS.values())]
        for name, option in OPTIONS.items()
    ]
    pairs = [[*map(_setting, pair), f"Refused. {remedy}"] for pair, remedy in REFUSED.items()]
    sums, nonlinear = (f"`{name}`" for name in LEVEL_SUMS), map(_setting, NONLINEAR)
    pairs.append([" or ".join(sums), " or ".join(nonlinear), "Refused. Clear one of them."])
    for pair, only in IDLE.items():
        where = f" in {_names(only)}" if only else ""
        pairs.append(
            [*map(_setting, pair), f"The first has no effect{where}, and a warning says so."]
        )
    return PAGE.format(
        options=_table(["Option", "Set by", *(f"`{name}`" for name in ALGORITHMS)], options),
        pairs=_table(["Option", "With", "Result"], pairs),
        unclipped=_names(UNCLIPPED),
    )


def _names(algorithms):
    return " and ".join(f"`{name}`" for name in algorithms)


def _setting(name):
    return "`" + OPTIONS[name].setting.replace(" or ", "` or `") + "`"


def _entry(name, algorithm):
    option = OPTIONS[name]
    if option.is_taken_by(algorithm):
        return "**yes**"
    return "file" if name in IRRELEVANT.get(algorithm.name, ()) else _ENTRIES[option.lacking]


def _table(head, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])
