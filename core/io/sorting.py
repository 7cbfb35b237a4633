"""Sorting more rows than the memory holds, in a temporary database."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any

from ..base.errors import UserError
from ..base.run import Run

#: Progress is reported, and a cancel noticed, after each so many rows.
PROGRESS_INTERVAL = 500


def sorted_on_disk(
    rows: Iterable[Sequence[Any]], columns: int, keys: int, run: Run
) -> Iterator[tuple[Any, ...]]:
    """Take in all rows, and give them back in ascending order.

    Args:
        rows: Of numbers, text, bytes and None. NaN comes back as None.
        columns: The values in a row.
        keys: How many of the first columns decide the order.
        run: For progress while the rows are given back, and for cancelling.

    Raises:
        UserError: The temporary folder is full.
    """
    # The statements are made of these names and of marks. Values are bound to them as parameters.
    names = [f"c{number}" for number in range(columns)]
    create = f"CREATE TABLE rows ({', '.join(names)})"
    insert = f"INSERT INTO rows VALUES ({', '.join('?' * columns)})"  # nosec B608
    select = f"SELECT * FROM rows ORDER BY {', '.join(names[:keys])}"  # nosec B608
    try:
        with closing(sqlite3.connect("")) as database:
            database.execute(create)
            count = database.executemany(insert, rows).rowcount
            for done, row in enumerate(database.execute(select)):
                if done % PROGRESS_INTERVAL == 0:
                    run.check()
                    run.progress(done / count)
                yield row
    except sqlite3.Error as error:
        raise UserError(
            f"Cannot sort the polygons ({error}); free some space in the temporary folder."
        ) from None
