"""Read slablab's Arrow tables into pandas. docs/metrics.md lists their columns."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import pyarrow.ipc
from cycler import cycler

FORMAT_VERSION = 1
MIB = 1 << 20

#: The columns that add up to a cache's memory.
MEMORY_PARTS = [
    "value_bytes",
    "key_bytes",
    "header_bytes",
    "slack_bytes",
    "page_tail_bytes",
    "free_chunk_bytes",
    "pool_bytes",
    "unallocated_bytes",
]
#: Those of them that classes hold and items do not fill.
WASTED_PARTS = ["slack_bytes", "page_tail_bytes", "free_chunk_bytes"]

Folder = str | Path


def _open(folder: Folder, table: str) -> Any:
    path = Path(folder) / f"{table}.arrow"
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist: give the --out folder of a finished run")
    reader = pyarrow.ipc.open_file(str(path))
    version = int(reader.schema.metadata[b"slablab.format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}; this reads up to {FORMAT_VERSION}")
    return reader


def read(folder: Folder, table: str) -> pd.DataFrame:
    """Return a table. One with times gains `seconds`: an event's time or an interval's end."""
    frame: pd.DataFrame = _open(folder, table).read_pandas()
    for column in ("end_ns", "time_ns"):
        if column in frame:
            frame["seconds"] = frame[column] / 1e9
    return frame


def metadata(folder: Folder, table: str = "summary") -> dict[str, str]:
    """Return a table's settings, seed, trace hash and so on."""
    stored: dict[bytes, bytes] = _open(folder, table).schema.metadata
    return {key.decode().removeprefix("slablab."): value.decode() for key, value in stored.items()}


def summary(folder: Folder) -> dict[str, Any]:
    """Return the object that `slablab replay --json` prints."""
    result: dict[str, Any] = json.loads(read(folder, "summary")["json"].iloc[0])
    return result


def describe(folder: Folder) -> str:
    """Say in a line what was run."""
    run = summary(folder)
    trace = run["trace"]["name"] + (" (synthetic)" if run["trace"]["synthetic"] else "")
    flags = " ".join(run["flags"] or []) or "the defaults"
    return f"{trace} with {flags}: {run['requests']:,} requests, {run['miss_ratio']:.2%} miss"


def latency_label(folder: Folder) -> str:
    """Say where a run's latency came from. It belongs beside every figure of it."""
    stored = metadata(folder)
    if stored["runtime"] == "live":
        return "measured"
    # The first release did not store the model.
    given = "calibrated" if "--latency-profile" in json.loads(stored["options"]) else "uncalibrated"
    return {
        "calibrated": "modelled",
        "uncalibrated": "modelled, uncalibrated",
        "uncalibrated-flash": "modelled, flash uncalibrated",
    }[stored.get("latency_model", given)]


def merge_histograms(rows: pd.DataFrame, bounds: str, counts: str) -> "pd.Series[int]":
    """Add up the rows' histograms. The index is the greatest value of each bucket."""
    buckets = rows[[bounds, counts]].explode([bounds, counts]).dropna().astype("int64")
    return buckets.groupby(bounds)[counts].sum()


def quantiles(histogram: "pd.Series[int]", shares: Sequence[float]) -> "pd.Series[float]":
    """Return, for each share, the least bound that covers that much of a histogram."""
    names = [f"p{100 * share:g}" for share in shares]
    if histogram.empty:
        return pd.Series(np.nan, index=names)
    reached = histogram.cumsum().to_numpy()
    places = np.searchsorted(reached, np.array(shares) * reached[-1])
    return pd.Series(histogram.index[places], index=names, dtype="float64")


def use_style() -> None:
    """Make figures small, plain and safe for colour-blind readers (Okabe and Ito's palette)."""
    colors = [
        "#0072b2",
        "#e69f00",
        "#009e73",
        "#cc79a7",
        "#56b4e9",
        "#d55e00",
        "#2b3440",
        "#b4bac2",
    ]
    mpl.rcParams.update(
        {
            "axes.axisbelow": True,
            "axes.grid": True,
            "axes.prop_cycle": cycler(color=colors),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "figure.dpi": 72,
            "figure.figsize": (8, 3),
            "grid.color": "#e3e6ea",
            "legend.frameon": False,
        }
    )
