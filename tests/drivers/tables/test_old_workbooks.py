import io
from datetime import datetime, timedelta

import pytest
import xlwt

from drivers.errors import InputError, LimitError
from tests.drivers.reading import measure, read

START, START_US = datetime.fromisoformat("2026-02-03T20:00"), 1770148800 * 10**6
STAMP = xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm:ss")


def saved(folder, book, length=None):
    book.save(content := io.BytesIO())
    (folder / "export.dat").write_bytes(content.getvalue()[:length])
    return folder / "export.dat"


def workbook():
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "By me")
    book.add_sheet("Empty")
    sheet = book.add_sheet("Data")
    for column, heading in enumerate(["Fecha y hora", "Tensión (kV)", "P (MW)", "Q (Mvar)"], 1):
        sheet.write(2, column, heading)
    for row in range(5):
        sheet.write(3 + row, 1, START + timedelta(seconds=row), STAMP)
        for column, value in enumerate([22.125 + row, 8, -2.5e-5 if row != 3 else "oops"], 2):
            sheet.write(3 + row, column, value)
    return book


def test_the_sheet_with_a_table_is_read(tmp_path):
    point = measure(saved(tmp_path, workbook()))
    assert point.time_us.tolist() == [START_US + row * 10**6 for row in range(5)]
    assert point.v_kv == pytest.approx([22.125 + row for row in range(5)])
    assert point.s_mva[0] == pytest.approx(8 - 2.5e-5j, abs=1e-12)
    assert "Took the sheet 'Data'" in point.notes
    assert "Line 7: 'oops'" in point.notes


def test_a_cell_in_the_far_corner_cannot_take_the_memory(tmp_path):
    pytest.importorskip("resource", reason="needs a limit on memory")
    book = workbook()
    book.get_sheet(2).write(65535, 255, 1)
    with pytest.raises(LimitError, match="cells far beyond"):
        read(saved(tmp_path, book))


def test_a_workbook_that_is_cut_short(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        read(saved(tmp_path, workbook(), 2000))
