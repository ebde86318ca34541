"""A save that is killed at any point leaves the old result or the new one, whole."""

import os
import subprocess
import sys

import pytest
import xarray as xr

from xcp.errors import StoreError
from xcp.io.archive.saving import open_result, save_result

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="kills forked processes")

OLD = xr.Dataset({"statistic": 1.0, "old": 1})
NEW = xr.Dataset({"statistic": 2.0})

# One process pays for the imports. Its n-th child is killed before its n-th change to the disk.
KILLER = """
import itertools, os, shutil, signal, sys
import xarray as xr
from xcp.io import swap
from xcp.io.archive import saving as archive

result = xr.Dataset({"statistic": 2.0})
files = archive.to_files(result)
archive.to_files = lambda result: files

def kill_at(point, changes=itertools.count()):
    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if writes or event in ("os.rename", "os.remove", "os.rmdir", "ctypes.dlopen"):
            if next(changes) == point:
                os.kill(os.getpid(), signal.SIGKILL)
    return hook

for folder in sys.argv[1:]:
    for point in itertools.count():
        shutil.copytree(f"{folder}/start", f"{folder}/{point}")
        if (child := os.fork()) == 0:
            if folder.endswith("no swap"):
                swap.exchange = lambda first, second: False
            sys.addaudithook(kill_at(point))
            archive.save_result(result, f"{folder}/{point}/r.zarr", overwrite=True)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status == 0:
            break
        assert status == -signal.SIGKILL
"""
BEFORE = {"first save": "nothing", "overwrite": "old", "overwrite with no swap": "old"}


@pytest.fixture(scope="module")
def wreckage(tmp_path_factory):
    root = tmp_path_factory.mktemp("killed")
    for case, before in BEFORE.items():
        (root / case / "start").mkdir(parents=True)
        if before == "old":
            save_result(OLD, root / case / "start" / "r.zarr")
    subprocess.run([sys.executable, "-c", KILLER, *root.iterdir()], check=True)
    return root


def found(store):
    try:
        result = open_result(store)
    except StoreError:
        assert not store.exists()
        return "nothing"
    if result.identical(OLD):
        return "old"
    return "new" if result.identical(NEW) else "mixed"


@pytest.mark.parametrize(("case", "before"), BEFORE.items())
def test_a_killed_save_leaves_one_whole_result(wreckage, case, before):
    points = len(list((wreckage / case).iterdir())) - 1
    stores = [wreckage / case / str(point) / "r.zarr" for point in range(points)]
    states = [found(store) for store in stores]
    turn = states.index("new")
    assert turn > 5
    assert states == [before] * turn + ["new"] * (len(states) - turn)
    for store in stores[turn - 1 :: 5]:
        save_result(OLD, store, overwrite=True)
        assert found(store) == "old"
        assert not store.with_suffix(".zarr.xcp-pending").exists()
