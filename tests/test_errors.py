import pytest

from xcp.errors import import_extra


def test_absent_package_names_its_extra():
    with pytest.raises(ImportError, match=r'Filtering needs .*pip install "\.\[garch\]"'):
        import_extra("no_such_package", "garch", "Filtering")
