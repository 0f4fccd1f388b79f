"""Writes the files beside it. Unless a test says otherwise, a has the mean 4 and b has 2."""

import datetime
import os
import uuid
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from pyarrow import parquet

os.chdir(Path(__file__).parent)
LOSSES = {"a": [1, 2, 9], "b": [0, 4, 2]}
frame = pd.DataFrame(LOSSES)


def write(name: str, columns: dict[str, object], **options: object) -> None:
    parquet.write_table(pa.table(columns), f"{name}.parquet", store_schema=False, **options)


frame.set_axis([70, 30, 45]).to_parquet("index.parquet")
frame.set_axis(pd.Index([70, 30, 45], name="storm")).to_parquet("named-index.parquet")
spans = {
    "took": pd.to_timedelta([7, 3, 4], "h"),
    "when": pd.PeriodIndex(["2001", "2007", "2003"], freq="M"),
}
frame.assign(**spans).to_parquet("spans.parquet")
wide = pl.DataFrame(LOSSES | {"a": [-1, 4, 9]}).cast({"a": pl.Int128, "b": pl.UInt128})
wide.write_parquet("int128.parquet")
write("half", LOSSES | {"a": np.array(LOSSES["a"], np.float16)})
write("nested", LOSSES | {"list": [[1], [], [2, 3]], "pair": [{"x": 1}] * 3})
write("codecs", LOSSES, compression={"a": "brotli", "b": "lz4"})
write(
    "checked",
    {"a": [1.0, 2.0, 9.0]},
    compression="none",
    use_dictionary=False,
    write_statistics=False,
    write_page_checksum=True,
)
write("decimal", {"member": ["a"], "loss": [Decimal("123456789012345678.91")]})
write("single", {"member": ["a"], "loss": np.array([1234.56], np.float32)})
days = [datetime.date(2020, 1, 2), datetime.date(2020, 6, 1), datetime.date(2022, 12, 30)]
write("dated", LOSSES | {"day": days})

splt = {"Period": [1, 2], "PeriodWeight": np.array([0.001] * 2, np.float32), "EventId": [1, 2]}
splt |= {key: [1, 1] for key in ["Year", "Month", "Day", "Hour", "Minute"]}
splt |= {"SummaryId": [1, 2], "SampleId": [1, 1], "Loss": np.array([4000, 2000], np.float32)}
write("splt", splt | {"ImpactedExposure": [9000.0] * 2})

rows = ", ".join(f"(1, '{uuid.UUID(int=key)}'::UUID, {loss})" for key, loss in [(128, 4), (129, 2)])
duckdb.sql(f"FROM (VALUES {rows}) t(year, policy, loss)").write_parquet("uuid.parquet")
