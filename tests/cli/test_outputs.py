"""No output touches an input, under any spelling."""

import zipfile

import pytest
import xarray as xr
from click.testing import CliRunner

from tests.io.samples import CSV, frame
from xcp.cli import main
from xcp.io.archive.saving import save_result


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    for name in "p.csv", "d.csv", "p.png":
        (tmp_path / name).write_text(CSV)
    (tmp_path / "soft.csv").symlink_to("p.csv")
    (tmp_path / "hard.csv").hardlink_to("p.csv")
    (tmp_path / "here").symlink_to(".")
    (tmp_path / "parts").mkdir()
    frame().to_parquet(tmp_path / "parts/0.parquet")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked/0.parquet").symlink_to(tmp_path / "parts/0.parquet")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("p.csv", CSV)
    save_result(xr.Dataset({"statistic": 1.0}), tmp_path / "r.zarr")
    return tmp_path


def test_an_output_that_meets_an_input_is_refused(home):
    def contents():
        return {file: file.read_bytes() for file in home.rglob("*") if file.is_file()}

    before = contents()
    for command in [
        "scan p.csv --csv ~/p.csv",
        "scan file://{}/p.csv --csv p.csv",
        "scan simplecache::file://{}/p.csv --csv p.csv",
        "scan zip://p.csv::{}/all.zip --csv all.zip",
        "scan soft.csv --csv here/p.csv",
        "scan p.csv --csv hard.csv",
        "scan parts --csv parts/0.parquet",
        "scan linked --csv parts/0.parquet",
        "scan parts --output parts/r.zarr",
        "scan r.zarr/statistic --output file://{}/r.zarr",
        "locate p.csv ~/d.csv --csv d.csv",
        "locate ~/p.png --plot p.png",
        "show r.zarr --csv r.zarr/.zattrs",
        "convert r.zarr here/r.zarr",
        "convert parts ~/parts/p.zarr",
        "study french ~/p.png d.csv s.zarr --plot p.png",
    ]:
        words = [word.format(home) for word in command.split()]
        assert "is the input" in CliRunner().invoke(main, [*words, "--overwrite"]).output, command
    for command in "demo --plot a.png --csv ~/a.png", "demo -o r.zarr --csv here/r.zarr/.zattrs":
        assert "named twice" in CliRunner().invoke(main, [*command.split(), "--overwrite"]).output
    assert "exists" in CliRunner().invoke(main, ["demo", "--csv", "~/d.csv"]).output
    assert contents() == before
