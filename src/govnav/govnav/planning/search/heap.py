"""A binary min-heap in an array of (key, item) rows. Row 0 holds the count.

numba's `heapq` was measured beside it: 147 ns for a push and two thirds of a pop, against 62 ns. Its list also cannot
be kept cheaply between the calls that resume a search.
"""

from __future__ import annotations

from govnav.compiled import leaf
from govnav.geometry import Array


@leaf
def push(heap: Array, key: float, item: int) -> None:
    """Add an item. The caller makes sure that there is room."""
    heap[0, 0] += 1
    place = int(heap[0, 0])
    while place > 1 and heap[place >> 1, 0] > key:
        heap[place, 0], heap[place, 1] = heap[place >> 1, 0], heap[place >> 1, 1]
        place >>= 1
    heap[place, 0], heap[place, 1] = key, item


@leaf
def pop(heap: Array) -> int:
    """Remove and return the item with the least key, which is `heap[1, 0]`."""
    least, count = int(heap[1, 1]), int(heap[0, 0]) - 1
    key, item = heap[count + 1, 0], heap[count + 1, 1]
    heap[0, 0] = count
    place, child = 1, 2
    while child <= count:
        child += heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= key:
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place, child = child, 2 * child
    heap[place, 0], heap[place, 1] = key, item
    return least
