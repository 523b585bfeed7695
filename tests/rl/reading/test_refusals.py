import gzip

import numpy as np
import pandas as pd
import pytest

from rl.reading import limits, read_log

HEAD = "x,next_x,reward\n"
SAVERS = {
    "gzip": lambda table, file: file.write(gzip.compress(table.to_csv().encode())),
    "Parquet": lambda table, file: table.to_parquet(file, write_page_checksum=True),
    "Excel": lambda table, file: table.to_excel(file, engine="openpyxl"),
    "NPZ": lambda table, file: np.savez_compressed(file, **table),
}


def refusal(source, **options):
    with pytest.raises(ValueError) as caught:
        read_log(source, **options).whole()
    assert str(caught.value).isprintable()
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows"),
        ("x,next_x\n1,2\n", "no 'reward' or 'cost' column"),
        ("x,next_x,reward,cost\n1,2,3,4\n", "both a reward and a cost"),
        ("x,reward\n1,2\n", "'episode' column"),
        ("x,y,next_x,reward\n1,2,3,4\n", "'next_y' is missing"),
        ("x,next_x,next_y,reward\n1,2,3,4\n", "'next_y' but no 'y'"),
        ("x,X,reward\n1,2,3\n", "more than one column named 'x' (columns 1 and 2)"),
        (HEAD + "1,2,3\n\nNaN,2,3\n", "Line 4, column 'x', has a missing value"),
        (HEAD + "1,2,inf\n,2,3\n1,2\n", "Line 2, column 'reward', has 'inf'"),
        (HEAD + "oops\x1b[2J,2,3\n", r"Line 2, column 'x', has 'oops\x1b[2J'"),
        (HEAD + "1,2,3\n10²,2,3\n", "'10²'"),
        (HEAD + "1,2,3\n1,2,3,4\n,2,3\n", "Line 3 has 4 cells, which do not match"),
        (HEAD + "1,2,3\n1,2", "Line 3 has 2 cells"),
        (HEAD + '1,2,3\n1,2,"3\n1,2,3\n', "Line 3 has a quote that is not closed"),
        (HEAD + '1,2,3\n1,2,"3', "Line 3 has a quote that is not closed"),
        ('episode,a,reward\n1,"b\n\nc",1\n1,d,\n', "Line 5, column 'reward'"),
        ("x;next_x;reward\n1,234;2;3\n", "Line 2, column 'x', has '1,234', and no cell settles"),
        (
            "x;next_x;reward\n1,5;2,5;3\n1.5;2;3\n",
            "Line 3, column 'x', has '1.5', but other numbers have ','",
        ),
        ("episode,x,reward\n1,12 kg,1\n", "'12 kg'"),
        ("episode,x,reward\n1,1,1\n2,1,1\n3,1,1\n1.0,1,1\n", "Line 5 returns to episode '1'"),
        ("episode,x,reward\n1,1,1\n,1,1\n", "Line 3, column 'episode', has a missing value"),
        ("episode,x,reward\n1,1,1\nTotal,1,1\n", "Remove the row of totals"),
        ("episode,reward,terminated\n1,1,2\n", "Line 2, column 'terminated', has '2'; use 1 or 0"),
        ("episode,reward,terminated\n1,1,0\n2,1,0\n", "No row has a successor"),
        (HEAD.encode() + b"1,2,3\n1,2,\x81\n", "is not UTF-8 or cp1252 text"),
        ((HEAD + "1,2,3\n").encode("utf-16")[:-1], "--encoding"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an old or password-protected Excel file"),
        (bytes(range(256)), "is not text"),
    ],
)
def test_broken_text_is_refused_at_its_first_fault(text, message, write, chunked):
    assert message in refusal(write(text))


@pytest.mark.parametrize("option", ["features", "reward", "episode", "encoding", "decimal", "sheet"])
def test_a_wrong_option_is_named(option, write):
    assert f"--{option}" in refusal(
        write(HEAD + "1,2,3\n"), **{option: ["z"] if option == "features" else "z"}
    )


def test_numbers_below_the_first_rows_are_not_left_out_as_text(write, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 2)
    assert "Line 2, column 'x'" in refusal(write("episode,x,reward\n" + "1,,1\n" * 2 + "1,5,1\n"))


def test_a_bad_cell_is_placed_in_every_format(sample, write):
    sample.loc[5, "tiny"] = np.inf
    for form, place in {"gzip": "Line 7", "Excel": "Row 7", "Parquet": "Row 5 (from 0)"}.items():
        assert f"{place}, column 'tiny', has 'inf'" in refusal(
            write(lambda f, form=form: SAVERS[form](sample, f))
        )


@pytest.mark.parametrize("form", SAVERS)
def test_a_file_cut_short_or_damaged_is_refused(form, sample, write):
    data = write(lambda file: SAVERS[form](sample, file)).read_bytes()
    for size in (10, len(data) // 2, len(data) - 3):
        assert "damaged or cut short" in refusal(write(data[:size]))
    third = len(data) // 3
    assert refusal(write(data[:40] + bytes(third) + data[40 + third :]))


@pytest.mark.parametrize(
    ("form", "limit"),
    [
        *((form, limit) for form in SAVERS for limit in ("ROWS", "COLUMNS")),
        ("Parquet", "UNPACKED_BYTES"),
        ("NPZ", "UNPACKED_BYTES"),
        ("Excel", "WORKBOOK_BYTES"),
        ("Excel", "WORKBOOK_TEXT_BYTES"),
        ("gzip", "LINE_CHARACTERS"),
    ],
)
def test_a_source_past_a_limit_is_refused(form, limit, sample, write, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    assert "past the limit of 5 " in refusal(write(lambda file: SAVERS[form](sample, file)))


@pytest.mark.parametrize("limit", ["UNPACKED_BYTES", "EMPTY_ROWS"])
def test_text_that_unpacks_without_end_is_refused(limit, write, monkeypatch):
    monkeypatch.setattr(limits, limit, 15_000)
    assert "limit of 15,000" in refusal(write(gzip.compress(f"{HEAD}1,2,3".encode() + b"\n" * 50_000)))


def test_pickled_arrays_are_never_loaded(write):
    assert "pickle" in refusal(write(lambda file: np.savez(file, reward=np.array([{}]))))


def test_sources_that_are_no_logs(tmp_path):
    assert "Cannot read" in refusal(tmp_path / "absent.csv")
    assert "folder" in refusal(tmp_path)
    assert "Give a path" in refusal(3)
    assert "no arrays" in refusal(np.ones((3, 2)))
    assert "shape (2,)" in refusal({"reward": [1, 2, 3], "x": [1, 2]})
    assert all("no rows" in refusal(empty) for empty in ({}, [], pd.DataFrame()))


def test_a_file_that_changes_between_passes_is_refused(write):
    log = read_log(write(HEAD + "1,2,3\n"))
    write(HEAD + "1,2,3\n4,5,6\n")
    with pytest.raises(ValueError, match="changed while"):
        log.whole()
