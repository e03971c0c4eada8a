import numpy as np

from govnav.mapping import tiles
from govnav.mapping.tiles import ODDS, TileStore, locate


def test_cells_keep_their_values_as_the_grid_grows_in_every_direction():
    store, rng = TileStore(1.0), np.random.default_rng(0)
    places = rng.uniform(-900, 900, (100, 2)).tolist()
    for value, (x, y) in enumerate(places, 1):
        store.cover(x, y, 10.0)
        slot, cell = locate(store.tiles, x, y)
        store.tiles.layers[slot, ODDS, cell] = value
    found = [store.tiles.layers[slot, ODDS, cell] for slot, cell in (locate(store.tiles, x, y) for x, y in places)]
    assert found == list(range(1, 101)) and not store.tiles.layers[0].any()


def test_memory_is_bounded_by_dropping_the_furthest_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MAX_TILES", 30)
    store = TileStore(1.0)
    for x in np.arange(0.0, 60_000.0, 64.0):
        store.cover(x, 0.0, 70.0)
        slot, cell = locate(store.tiles, x, 0.0)
        assert slot and store.tiles.layers[slot, ODDS, cell] == 0
        store.tiles.layers[slot, ODDS, cell] = 1
    assert len(store.tiles.layers) <= 31 and store.tiles.table.size < 60
    assert locate(store.tiles, x - 128, 0.0)[0] and not locate(store.tiles, 0.0, 0.0)[0]
