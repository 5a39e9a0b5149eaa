import pytest

from mapping import InputError
from patrold.runtime.toml import read_toml


@pytest.mark.parametrize(("value", "is_named"), [(r'"C:\Users\me"', True), (r'"maps\hall.pcd"', True), ("a b", False)])
def test_backslashes_are_named_where_they_are_the_cause(tmp_path, value, is_named):
    (tmp_path / "site.toml").write_text(f"[site]\nmap = {value}\n")
    with pytest.raises(InputError, match="line 2") as error:
        read_toml(tmp_path / "site.toml")
    assert ("backslash" in str(error.value).rpartition("TOML")[2]) == is_named
