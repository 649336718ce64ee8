"""Reads values by time of day, for many markets at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Index, Ints, tight_kernel
from core.model import DayShape

FLAT = DayShape(offsets=(0,), values=(1.0,))


class DayShapes(NamedTuple):
    first: Ints  # each shape's first point, and one past the last
    offsets: Ints
    values: Floats


def day_shapes(shapes: Sequence[DayShape | None]) -> DayShapes:
    """A missing shape is 1 all day."""
    given = [shape or FLAT for shape in shapes]
    return DayShapes(
        np.cumsum([0] + [len(shape.offsets) for shape in given]),
        np.array([offset for shape in given for offset in shape.offsets], np.int64),
        np.array([value for shape in given for value in shape.values], float),
    )


def time_of_day(offset: Ints, length: Ints, usual_length: Ints) -> Ints:
    """On a half day the second half counts back from the close, which has its rush all the same."""
    if (length == usual_length).all():
        return offset
    return np.where(2 * offset <= length, offset, np.maximum(offset + usual_length - length, 0))


def read_shapes(shapes: DayShapes, which: Ints, offset: Ints) -> Floats:
    values = np.empty(which.size)
    _read(shapes, which, offset, values)
    return values


@tight_kernel
def _read(shapes: DayShapes, which: Ints, offset: Ints, values: Floats) -> None:
    guess = 1  # the point after the last one read, since most shapes have the same
    for n in range(which.size):
        low, high = shapes.first[Index(which[n])], shapes.first[Index(which[n] + 1)]
        after, beyond = low + guess, high
        left, right = Index(after - 1), Index(after)
        if not (after < high and shapes.offsets[left] < offset[n] <= shapes.offsets[right]):
            after = low
            while after < beyond:
                middle = (after + beyond) // 2
                is_later = shapes.offsets[middle] < offset[n]
                after, beyond = (middle + 1, beyond) if is_later else (after, middle)
            guess, left, right = max(after - low, 1), Index(after - 1), Index(after)
        if after in (low, high):
            values[n] = shapes.values[min(after, high - 1)]
        else:
            start, end = shapes.offsets[left], shapes.offsets[right]
            share = (offset[n] - start) / (end - start)
            values[n] = (1 - share) * shapes.values[left] + share * shapes.values[right]
