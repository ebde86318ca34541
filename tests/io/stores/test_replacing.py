"""Whichever step of a write fails, the old store or the new one opens whole."""

import itertools
import shutil

import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

from xcp.errors import InputError
from xcp.io.archive.saving import open_result, save_result
from xcp.io.options import ReadOptions
from xcp.io.panel import read_panel
from xcp.io.stores import conversion, replacing

OLD, NEW = xr.Dataset({"statistic": 1.0, "old": 1}), xr.Dataset({"statistic": 2.0})


def break_from(patch, step, methods):
    """Each call of these methods fails, from the one with this number on."""
    calls = itertools.count()

    def failing(method):
        def call(*arguments, **keywords):
            if next(calls) >= step:
                raise ConnectionError("the line dropped")
            return method(*arguments, **keywords)

        return call

    for owner, name in methods:
        patch.setattr(owner, name, failing(getattr(owner, name)))


@pytest.mark.parametrize(("place", "zarr_format"), [("url", 2), ("url", 3), ("no swap", 3)])
def test_a_failed_conversion_leaves_one_whole_panel(
    write, tmp_path, monkeypatch, place, zarr_format
):
    sources, drafts = {}, {}
    for value in 1, 2:
        sources[value], drafts[value] = (
            write(f"t,x\n0,{value}\n", f"{value}.csv"),
            tmp_path / str(value),
        )
        conversion.convert_panel(
            sources[value], drafts[value], ReadOptions(), zarr_format=zarr_format
        )
    monkeypatch.setattr("xcp.io.swap.exchange", lambda first, second: False)
    monkeypatch.setattr(conversion, "open_panel", lambda source, *_: int(source.stem))
    monkeypatch.setattr(conversion, "_write", lambda v, draft, _: shutil.copytree(drafts[v], draft))
    target = f"{'memory://' if place == 'url' else ''}{tmp_path}/p.zarr"
    methods = [(MemoryFileSystem, name) for name in ("put_file", "pipe_file", "rm_file")]
    methods += [(LocalFileSystem, "rm_file"), (replacing, "_link_or_copy")]
    found, failed = [], True
    while failed:
        conversion.convert_panel(sources[1], target, ReadOptions(), overwrite=True)
        with monkeypatch.context() as patch:
            break_from(patch, 2 * len(found), methods)
            try:
                conversion.convert_panel(sources[2], target, ReadOptions(), overwrite=True)
                failed = False
            except InputError as error:
                message = str(error)
        assert "the line dropped" in message
        found.append(read_panel(target).values.item())
    assert found == sorted(found)
    assert min(found.count(1), found.count(2)) > 2
    assert not list(tmp_path.glob("*pending"))


@pytest.fixture
def interrupted(tmp_path):
    """A store that is half rewritten, beside the only whole copy."""
    save_result(OLD, tmp_path / "r.zarr")
    shutil.copytree(tmp_path / "r.zarr", tmp_path / "r.zarr.xcp-pending")
    (tmp_path / "r.zarr/.zattrs").unlink()
    return tmp_path / "r.zarr"


@pytest.mark.parametrize("error", [OSError, TimeoutError, FileNotFoundError])
@pytest.mark.parametrize("store_is_gone", [False, True])
def test_a_passing_read_error_does_not_cost_the_only_copy(
    interrupted, monkeypatch, error, store_is_gone
):
    if store_is_gone:
        shutil.rmtree(interrupted)
    cat_file = LocalFileSystem.cat_file

    def flaky(self, path, **keywords):
        if path.endswith("pending/statistic/0"):
            raise error("not now")
        return cat_file(self, path, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(LocalFileSystem, "cat_file", flaky)
        with pytest.raises(InputError, match=r"not now|will not"):
            save_result(NEW, interrupted, overwrite=True)
    assert open_result(interrupted).identical(OLD)
    save_result(NEW, interrupted, overwrite=True)
    assert open_result(interrupted).identical(NEW)


@pytest.mark.parametrize("folder", ["r.zarr", "r.zarr.xcp-pending"])
def test_finishing_a_save_removes_no_other_file(interrupted, folder):
    notes = interrupted.with_name(folder) / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(InputError, match="holds other files too"):
        save_result(NEW, interrupted, overwrite=True)
    assert notes.read_text() == "mine"
