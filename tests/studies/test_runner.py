import dask
import numpy as np
import pytest
import xarray as xr

from xcp.errors import InputError, StoreError
from xcp.studies.runner import Job, Plan, call, run


def squares(calls, *, stop_at=None, name="squares", power=2):
    def work(i):
        if i == stop_at:
            raise KeyboardInterrupt
        calls.append(i)
        return {"value": [i**power, -(i**power)]}

    return Plan(
        name=name,
        settings={"power": power, "signs": ("plus", "minus")},
        coords={"i": np.arange(10), "sign": ["plus", "minus"]},
        variables={"value": ("i", "sign")},
        jobs=[Job(call(work, i=i), {"i": i}) for i in range(10)],
        summarise=lambda raw: xr.Dataset({"total": raw.value.sum("i", skipna=False)}),
    )


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous", num_workers=1):
        yield


def test_an_interrupted_run_resumes_without_repeating_what_it_saved(tmp_path):
    store = tmp_path / "new" / "study.zarr"
    with pytest.raises(KeyboardInterrupt):
        run(squares([], stop_at=9), store)
    calls, reports = [], []
    resumed = run(squares(calls), store, lambda *counts: reports.append(counts))
    assert sorted(calls) == [8, 9]
    assert reports == [(8, 10), (10, 10)]
    assert resumed.total.values.tolist() == [285, -285]
    xr.testing.assert_identical(resumed, run(squares([]), None))


def test_a_finished_store_holds_the_summary_and_is_only_read_again(tmp_path):
    run(squares([]), tmp_path)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    calls = []
    run(squares(calls), tmp_path)
    assert not calls
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    assert xr.open_zarr(tmp_path, consolidated=False).total.sel(sign="plus") == 285


def test_another_version_does_not_finish_a_store(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        run(squares([], stop_at=9), tmp_path)
    monkeypatch.setattr("xcp.studies.runner.__version__", "99")
    with pytest.raises(StoreError, match="this version cannot resume"):
        run(squares([]), tmp_path)


def test_other_settings_and_other_studies_are_refused(tmp_path):
    run(squares([]), tmp_path)
    with pytest.raises(StoreError, match="power=2 where this run has 3"):
        run(squares([], power=3), tmp_path)
    with pytest.raises(StoreError, match="not a store of the cubes study"):
        run(squares([], name="cubes"), tmp_path)


@pytest.mark.parametrize("target", [".", "notes.txt"])
def test_other_files_are_left_alone(tmp_path, target):
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(StoreError, match="Pick another path"):
        run(squares([]), tmp_path / target)
    assert list(tmp_path.iterdir()) == [notes]
    assert notes.read_text() == "mine"


def test_a_url_is_not_taken_for_a_folder():
    with pytest.raises(InputError, match="URL"):
        run(squares([]), "memory://study.zarr")
