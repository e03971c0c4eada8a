"""Interval arithmetic, and the ranges of tables."""

from __future__ import annotations

from govnav.compiled import leaf
from govnav.control.intervals import Interval
from govnav.geometry import Array


@leaf
def hull(one: Interval, other: Interval) -> Interval:
    """Return the least interval that holds both."""
    return Interval(min(one.low, other.low), max(one.high, other.high))


@leaf
def product(one: Interval, other: Interval) -> Interval:
    """Return the range of the product of a number from each."""
    a, b, c, d = one.low * other.low, one.low * other.high, one.high * other.low, one.high * other.high
    return Interval(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@leaf
def size(interval: Interval) -> float:
    """Return the largest magnitude in an interval."""
    return max(-interval.low, interval.high)


@leaf
def middle(interval: Interval) -> float:
    """Return the middle of an interval."""
    return (interval.low + interval.high) / 2


@leaf
def trail(memory: Interval, now: Interval, share: float) -> Interval:
    """Return the range of a lag that was in `memory`, and has gone all but `share` of the way to something in `now`."""
    return Interval(
        now.low + share * min(memory.low - now.low, 0.0), now.high + share * max(memory.high - now.high, 0.0)
    )


@leaf
def widen(interval: Interval, margin: float) -> Interval:
    return Interval(interval.low - margin, interval.high + margin)


@leaf
def plus(interval: Interval, rate: Interval, length: float) -> Interval:
    """Return an interval after it has changed at a rate over a length, which may be negative."""
    one, other = length * rate.low, length * rate.high
    return Interval(interval.low + min(one, other), interval.high + max(one, other))


@leaf
def read(table: Array, row: float) -> float:
    """Return a table's value between its rows. Beyond its ends it keeps theirs."""
    row = min(max(row, 0.0), len(table) - 1.0)
    low = min(int(row), len(table) - 2)
    return float(table[low] + (row - low) * (table[low + 1] - table[low]))


@leaf
def span(table: Array, first: float, last: float, sign: int) -> Interval:
    """Return the range of a table, times a sign, from one place among its rows to another."""
    one, other = read(table, first), read(table, last)
    low, high = min(one, other), max(one, other)
    for row in range(max(int(first) + 1, 0), min(int(last) + 1, len(table))):
        low, high = min(low, table[row]), max(high, table[row])
    return Interval(low, high) if sign > 0 else Interval(-high, -low)


@leaf
def gained(table: Array, row: float, rows: float, sign: int) -> Interval:
    """Return the range of what a table, times a sign, gains from one place on."""
    reached, here = span(table, row, row + rows, sign), sign * read(table, row)
    return Interval(reached.low - here, reached.high - here)
