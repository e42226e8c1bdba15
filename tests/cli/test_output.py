import csv

import pandas as pd

from svzoo.cli.output import Output


def test_no_text_in_a_table_is_a_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+1", "-1", "@SUM(1)", "\t=1", " =1", "a\r=1", "a;=1", "a-b"]
    table = pd.DataFrame({"=head": texts, "number": -1.5}, pd.Index(texts, name="=name"))
    Output(str(tmp_path), ["table.csv"], overwrite=False).table("table.csv", table)
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    safe = [f"'{text}" for text in texts[:-3]] + ["a\n=1", "a;'=1", "a-b"]
    assert rows == [["'=name", "'=head", "number"], *([text, text, "-1.5"] for text in safe)]
