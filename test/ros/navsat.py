"""robot_localization's `navsat_transform_node`, as far as `fromLL` goes, with `use_local_cartesian`."""

import math

import numpy as np

AXIS, FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84


def earth_centred(latitude, longitude, altitude):
    phi, lam, e2 = math.radians(latitude), math.radians(longitude), FLATTENING * (2 - FLATTENING)
    normal = AXIS / math.sqrt(1 - e2 * math.sin(phi) ** 2)
    flat = (normal + altitude) * math.cos(phi)
    return np.array([flat * math.cos(lam), flat * math.sin(lam), (normal * (1 - e2) + altitude) * math.sin(phi)])


class Navsat:
    """The map's origin is at the `datum`, and its x axis `yaw` (rad) to the left of east.

    As the real node does, it answers with zeros until it has a datum.
    """

    def __init__(self, datum, yaw):
        self.datum, self.has_datum, self.requests = datum, True, 0
        phi, lam = np.radians(datum)
        east = np.array([-math.sin(lam), math.cos(lam), 0.0])
        north = np.array([-math.sin(phi) * math.cos(lam), -math.sin(phi) * math.sin(lam), math.cos(phi)])
        self._axes = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]]) @ [east, north]

    def to_map(self, latitude, longitude, altitude=0.0):
        return self._axes @ (earth_centred(latitude, longitude, altitude) - earth_centred(*self.datum, 0.0))

    def to_earth(self, x, y):
        """Return the latitude and the longitude, by Newton's method."""
        place = np.array(self.datum, dtype=float)
        slopes = np.column_stack([self.to_map(*place + step) / 1e-5 for step in 1e-5 * np.eye(2)])
        for _ in range(8):
            place += np.linalg.solve(slopes, (x, y) - self.to_map(*place))
        return float(place[0]), math.remainder(place[1], 360)

    def answer(self, request, response):
        self.requests += 1
        if self.has_datum:
            place = request.ll_point
            point = self.to_map(place.latitude, place.longitude, place.altitude)
            response.map_point.x, response.map_point.y = point.tolist()
        return response
