import io
import warnings

import pytest

from ctables import read_table


@pytest.fixture
def read():
    """Gives the table in some contents, and its warnings."""

    def read(contents, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = contents.encode() if isinstance(contents, str) else contents
            table = read_table(io.BytesIO(data), **options)
        return table, " ".join(str(warning.message) for warning in caught)

    return read


@pytest.fixture
def parts(read):
    """Gives the cells and both lists of labels, each joined by "|"."""

    def parts(contents, **options):
        table, _ = read(contents, **options)
        return table.values.tolist(), *(
            side and "|".join(side) for side in (table.row_labels, table.col_labels)
        )

    return parts
