import csv

import numpy as np
import pandas as pd

from ringfisher.io.storage.tables import read_table, write_table

FORMULAE = ["=1+1", "+a", "-b", "@c", " =d", "'=e"]
NAMES = [*FORMULAE, "NA", "nan", "0957", "1e3", "True", 'a, "b"; é', "'quoted'"]


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    values = -np.pi * np.logspace(-20, 20, len(NAMES))
    whole = pd.DataFrame({"lens": NAMES, "model": "007", "value": values})
    write_table(tmp_path / "a.csv", [whole[:3], whole[3:][["value", "lens", "model"]]])
    table = read_table(tmp_path / "a.csv")
    assert (list(table.lens), set(table.model)) == (NAMES, {"007"})
    np.testing.assert_allclose(table.value, values, rtol=1e-9)

    assert list(read_table(tmp_path / "a.csv", "NA").value) == [table.value[NAMES.index("NA")]]

    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        cells = [row["lens"] for row in csv.DictReader(file)]
    assert cells == [f"'{name}" if name in FORMULAE else name for name in NAMES]
