"""The array methods that read large text files, against Python's own `csv` and `float`."""

import csv
import io

import numpy as np
import pytest

from mdplp.tables import grouping
from mdplp.tables.formats import splitting
from mdplp.tables.formats.text_rows import TextRows
from mdplp.tables.grouping import grouped
from mdplp.tables.texts import Texts, plain_numbers


def random_text(rng):
    parts = ["a", "é", "12.5", ",", ",", ",", "\n", "\n", '"', '""', " ", "x" * 9, "y" * 70]
    return "".join(rng.choice(parts, rng.integers(1, 40)))


@pytest.mark.parametrize("piece", [1, 7, 2**18])
def test_rows_lines_and_columns_are_those_of_the_csv_module(piece, monkeypatch):
    monkeypatch.setattr(splitting, "_PIECE", piece)
    rng = np.random.default_rng(piece)
    for _ in range(400):
        text = random_text(rng)
        reader = csv.reader(io.StringIO(text), skipinitialspace=True)
        expected, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        rows = TextRows.of(splitting.split(text, 0, ","))
        assert list(rows) == list(expected), text
        assert rows.lines.tolist() == [1, *(end + 1 for end in ends[:-1])], text
        found = {
            (row, position): column[row]
            for position, column in rows.columns().items()
            for row in np.flatnonzero(~column.blank)
        }
        cells = {(i, j): cell for i, row in enumerate(expected) for j, cell in enumerate(row)}
        assert found == {place: cell for place, cell in cells.items() if cell}, text


@pytest.mark.parametrize("piece", [5000, 2**21])
def test_many_numbers_are_read_to_the_last_bit(piece, monkeypatch):
    monkeypatch.setattr("mdplp.tables.texts._PIECE", piece)
    rng = np.random.default_rng(0)
    values = rng.standard_normal(3000) * 10.0 ** rng.integers(-320, 300, 3000)
    texts = [form.format(value) for value in values for form in ("{}", "{:.25e}", "{:.3g}")]
    texts += [f"{value:.30f}" for value in rng.random(1000) ** 40] + ["+1.", ".5", "-0", "1e400"]
    found = plain_numbers("\0".join(texts), len(texts))
    assert found.tobytes() == np.array([float(text) for text in texts]).tobytes()


@pytest.mark.parametrize("odd", ["", "1e", "-", "1.2.3", "1_000", "1 000", "e5", "1e+-2", "1-2"])
def test_one_odd_text_among_many_numbers_is_noticed(odd):
    texts = [str(number / 7) for number in range(5000)]
    texts[4500] = odd
    assert plain_numbers("\0".join(texts), len(texts)) is None


@pytest.mark.parametrize("cached", [64, 2**15])
@pytest.mark.parametrize(("values", "run"), [(30, 1), (30, 3), (2**40, 1)])
def test_equal_rows_are_grouped_in_order_of_appearance(values, run, cached, monkeypatch):
    monkeypatch.setattr(grouping, "_CACHED", cached)
    matrix = np.random.default_rng(0).integers(0, values, (2000, 2)).repeat(run, axis=0)
    numbers = {}
    expected = [numbers.setdefault(row, len(numbers)) for row in map(tuple, matrix.tolist())]
    group, first = grouped(matrix)
    assert group.tolist() == expected
    assert first.tolist() == [expected.index(number) for number in range(len(numbers))]


def test_texts_are_joined_and_searched_as_a_list_would_be(monkeypatch):
    monkeypatch.setattr(grouping, "_CACHED", 2)
    texts = ["é", "12345678", "a", "a b", "0.5"]
    stored = Texts(np.array([text.encode() for text in texts], "S8"))
    assert (list(stored), stored.joined()) == (texts, "\0".join(texts))
    assert all(text in stored for text in texts)
    assert not any(other in stored for other in ("", "a\0", "123456789", 0.5, None))
