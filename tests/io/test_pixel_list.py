import pytest

from graphfill import InputError
from graphfill.io.tables.points import read_pixel_list


@pytest.mark.parametrize(
    "text",
    [
        "# Dead pixels, mapped in May\n 962   91 1028350000  # August 1-4, 2002\n12 7 0\n",
        "962\t91 1028350000\n12\t7\n",
        "962 91\n12 7#hot, at times\n",
        "962,91\n12,7",
        "\ufeffDead pixels;\r\n;\r\nY;X\r\n91,0;962,0\r\n7;12\r\n",
        "row,col,note\n91,962,hot\n7,12,\n",
        "# y x\n91 962\n7 12\n",
    ],
)
def test_dcraw_files_and_spreadsheets_give_the_same_pixels(tmp_path, text):
    (tmp_path / "dead").write_bytes(text.encode())
    assert read_pixel_list(tmp_path / "dead").tolist() == [[962, 91], [12, 7]]


@pytest.mark.parametrize("row", ["3 -1", "3.5 1", "3", "3 y"])
def test_a_row_that_is_no_pixel_is_named(tmp_path, row):
    (tmp_path / "dead").write_text(f"1 2\n{row}\n5 6\n")
    with pytest.raises(InputError, match="line 2"):
        read_pixel_list(tmp_path / "dead")
