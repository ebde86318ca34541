"""`xcp convert`, `xcp tables` and the reading options."""

import inspect
import tracemalloc

import click
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from tests.io.samples import CSV, assert_panel, frame
from tests.io.stores.test_stores import PANEL, last_chunk
from tests.io.tables.test_layout import SAME_PANEL
from xcp.cli.convert import convert, tables
from xcp.cli.reading import pop_reading_options, reading_messages, reading_options
from xcp.errors import InputError, StoreError
from xcp.io.panel import read_panel
from xcp.io.stores.chunks import panel_chunks


def run(command, *arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("xcp.io.stores.chunks.CHUNK_BYTES", 16)
    monkeypatch.setattr("xcp.io.tables.table.BATCH_CELLS", 3)


@pytest.mark.parametrize(
    "layout", ["plain", "newest first", "shuffled", "sideways", "empty columns"]
)
@pytest.mark.usefixtures("small_chunks")
def test_text_converts_to_what_read_panel_gives(write, tmp_path, layout):
    source = write(SAME_PANEL[layout])
    assert "time 3, asset 2" in run(convert, source, tmp_path / "p.zarr")
    assert_panel(read_panel(tmp_path / "p.zarr"))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["p.zarr", "panel.csv"]


def test_a_long_parquet_table_converts_to_a_url(tmp_path):
    frame().rename_axis(columns="asset").stack().to_frame("ret").to_parquet(tmp_path / "p.parquet")
    url = f"memory://{tmp_path}/p.zarr"
    for _ in range(2):
        run(convert, tmp_path / "p.parquet", url, "--overwrite")
        assert_panel(read_panel(url))


@pytest.mark.usefixtures("small_chunks")
def test_a_store_is_rechunked_with_time_first(tmp_path):
    PANEL.T.chunk(date=3, lat=2).to_zarr(tmp_path / "series.zarr", zarr_format=2)
    run(convert, tmp_path / "series.zarr", tmp_path / "p.zarr")
    converted = read_panel(tmp_path / "p.zarr")
    assert converted.chunks[0] == (4, 4)
    xr.testing.assert_identical(converted.compute(), PANEL.transpose("date", "lon", "lat"))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("error")
def test_every_chunk_is_written_with_a_checksum(write, tmp_path, zarr_format):
    store = tmp_path / "p.zarr"
    run(convert, write("t,x\n0,NA\n1,NA\n"), store, "--zarr-format", zarr_format)
    assert (store / "zarr.json").exists() == (zarr_format == 3)
    assert read_panel(store).isnull().all()
    run(convert, write(CSV), store, "--zarr-format", zarr_format, "--overwrite")
    assert_panel(xr.open_zarr(store).panel)
    chunk = last_chunk(store, "panel")
    content = bytearray(chunk.read_bytes())
    content[-6] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(StoreError, match=r"p\.zarr is damaged"):
        read_panel(store).compute()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_converted_store_may_lack_no_chunk(write, tmp_path, zarr_format):
    store = tmp_path / "p.zarr"
    run(convert, write(CSV), store, "--zarr-format", zarr_format)
    last_chunk(store, "panel").unlink()
    for path in store, store / "panel":
        with pytest.raises(StoreError, match="lacks its chunk"):
            read_panel(path).compute()


def test_only_a_converted_panel_is_replaced_and_only_by_a_whole_one(write, tmp_path):
    source, store = write(CSV), tmp_path / "p.zarr"
    (tmp_path / "other").mkdir()
    run(convert, source, store)
    with pytest.raises(InputError, match="--overwrite"):
        run(convert, source, store)
    for target in write("mine", "other/file"), tmp_path / "other":
        with pytest.raises(InputError, match="will not replace"):
            run(convert, source, target, "--overwrite")
    with pytest.raises(InputError, match="line 5"):
        run(convert, write(CSV + "2024-04-30,1,oops\n"), store, "--overwrite")
    assert_panel(read_panel(store))
    assert sorted(file.name for file in tmp_path.iterdir()) == ["other", "p.zarr", "panel.csv"]


def test_a_csv_file_is_never_whole_in_memory(write, tmp_path, monkeypatch):
    monkeypatch.setattr("xcp.io.stores.chunks.CHUNK_BYTES", 2**19)
    monkeypatch.setattr("xcp.io.tables.table.BATCH_CELLS", 10_000)
    run(convert, write(CSV), tmp_path / "imports.zarr")
    rows = "".join(f"{day}{',1' * 400}\n" for day in range(4000, 0, -1))
    source = write(",".join(["day", *(f"s{number}" for number in range(400))]) + "\n" + rows)
    tracemalloc.start()
    run(convert, source, tmp_path / "p.zarr")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    panel = read_panel(tmp_path / "p.zarr")
    assert peak < panel.nbytes / 2
    assert panel.indexes["time"].equals(pd.RangeIndex(1, 4001))


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((1_000_000, 1_000), (8388, 1_000)),
        ((500, 1_000_000), (500, 16_777)),
        ((20_000, 180, 360), (4096, 5, 360)),
        ((10,), (10,)),
    ],
)
def test_long_panels_split_by_date_and_wide_ones_by_asset(shape, chunks):
    assert panel_chunks(shape, np.float32().itemsize) == chunks


def test_tables_prints_titles_as_they_are(write):
    listing = run(tables, write("[red]Gold\x1b[0m\n" + CSV))
    assert listing.splitlines()[1].split() == ["0", "3", "3", "[red]Gold\\x1b[0m"]


def test_options_reach_read_panel_under_each_prefix():
    seen = {}

    @click.command()
    @reading_options()
    @reading_options("design-")
    def command(**options):
        seen["offered"] = set(options)
        seen["design"] = pop_reading_options(options, "design-")
        seen["panel"] = pop_reading_options(options)
        seen["left"] = options

    run(command, "--columns", "A, B", "--design-monthfirst", "--design-delimiter", "tab")
    assert seen["panel"] == {"columns": ["A", "B"]}
    assert seen["design"] == {"dayfirst": False, "delimiter": "\t"}
    assert seen["left"] == {}
    assert set(inspect.signature(read_panel).parameters) - seen["offered"] == {"path"}


def test_an_error_about_the_design_names_the_flag_for_the_design(read):
    expected = r"--design-dayfirst.*--design-monthfirst"
    with pytest.raises(InputError, match=expected), reading_messages("design-"):
        read("date,x\n01/02/2024,1\n")


def test_a_warning_is_one_plain_line(write, tmp_path):
    output = run(convert, write("date,x,note\n202401,1,fine\n"), tmp_path / "p.zarr")
    assert "Warning: Columns of labels are left out of the panel: 'note'." in output.splitlines()


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("added", ["notes.txt", "panel/notes.txt", "mine/0"])
def test_a_store_with_anything_added_is_not_replaced(write, tmp_path, zarr_format, added):
    store = tmp_path / "p.zarr"
    run(convert, write(CSV), store, "--zarr-format", zarr_format)
    (store / added).parent.mkdir(exist_ok=True)
    (store / added).write_text("mine")
    with pytest.raises(InputError, match="holds other files too"):
        run(convert, write(CSV), store, "--overwrite")
    assert (store / added).read_text() == "mine"


def test_far_off_dates_survive(write, tmp_path):
    source = write(CSV.replace("2024", "1660"))
    run(convert, source, tmp_path / "p.zarr")
    converted = read_panel(tmp_path / "p.zarr")
    assert list(converted.indexes["time"]) == list(read_panel(source).indexes["time"])
    assert converted.time.dtype.kind == "M"


def test_a_series_measured_in_days_stays_numbers(tmp_path):
    PANEL.assign_attrs(units="days").to_netcdf(tmp_path / "p.nc")
    run(convert, tmp_path / "p.nc", tmp_path / "p.zarr")
    converted = read_panel(tmp_path / "p.zarr")
    np.testing.assert_array_equal(converted.transpose(*PANEL.dims), PANEL)
