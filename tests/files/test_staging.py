import os
import shutil

import dask.array as da
import pytest
from makers import values

from napari_edgewise import files
from napari_edgewise.files import Picture, staging

PICTURE = Picture(da.from_array(values(4, 20, 24), (1, 20, 24)), "ZYX")


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_live_work_is_never_cleared(tmp_path, name):
    files.write(PICTURE, tmp_path / name, {}, lambda _: staging.remove_leftovers(tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_another_machines_work_is_left_until_its_lease_ends(tmp_path):
    (folder := tmp_path / f"{staging.PREFIX}run-1").mkdir()
    (folder / "lease").write_text("a machine whose locks do not reach this one")
    staging.remove_leftovers(tmp_path)
    assert folder.exists()
    os.utime(folder / "lease", (0, 0))
    staging.remove_leftovers(tmp_path)
    assert not folder.exists()


@pytest.mark.parametrize("victim", ["*", "*/*/0/.zarray", "*/*/0/0"])
def test_a_damaged_output_is_not_called_done(tmp_path, victim):
    def damage(_):
        for path in tmp_path.glob(victim):
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()

    with pytest.raises(OSError):
        files.write(PICTURE, tmp_path / "a.zarr", {}, damage, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_name_taken_meanwhile_is_left_alone(tmp_path, name):
    with pytest.raises(FileExistsError):
        files.write(
            PICTURE,
            tmp_path / name,
            {},
            lambda _: (tmp_path / name).write_text("x"),
            overwrite=False,
        )
    assert (tmp_path / name).read_text() == "x"


def test_it_has_the_rights_of_any_new_folder(tmp_path):
    (tmp_path / "usual").mkdir()
    with staging.directory(tmp_path) as folder:
        assert folder.stat().st_mode == (tmp_path / "usual").stat().st_mode
