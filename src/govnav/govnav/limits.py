"""What holds the car below its top speed, and the key that would change that."""

from __future__ import annotations

from enum import Enum

from govnav.reasons import Reason


class Limit(str, Enum):
    """A stable name, with a `key` of the vehicle file, a parameter or a topic, and a sentence for people."""

    key: str
    text: str

    def __new__(cls, name: str, key: str = "", text: str = "") -> Limit:
        limit = str.__new__(cls, name)
        limit._value_, limit.key, limit.text = name, key, text
        return limit

    ACCELERATION = "acceleration", "drive.acceleration", "speeding up"
    STOP_AHEAD = "stop_ahead", "drive.acceleration", "slowing for the goal, or for a change of direction"
    REVERSE = "reverse", "drive.reverse", "driving backwards"
    FORWARD = "forward", "drive.forward", "driving forwards, where the top speed is lower than in reverse"
    BEND = "bend", "drive.lateral_acceleration", "in a bend, or slowing for one"
    BRAKING = "braking", "drive.braking", "braking as hard as the car can"
    OTHER_WAY = "other_way", "drive.braking", "stopping before a change of direction"
    LOCK = "lock", "steering.left", "the steering is at full lock"
    DEAD_BAND = "dead_band", "drive.dead_band", "the motor would stall at so low a speed"
    STEERING_RATE = "steering_rate", "steering.rate", "the steering cannot turn any faster"

    SPEED_LIMIT = "speed_limit", "speed_limit", "a speed limit has been set"
    SPEED_MASK = "speed_mask", "speed_mask", "in a slow zone of the speed mask, or slowing for one"
    PLAN_SPEED = "plan_speed", "route", "the route, or the approach to a dock, sets a lower speed"
    KEEP_OUT = "keep_out", "keep_out", "next to a keep-out area, or leaving one"
    PEOPLE = "people", "people.speed", "the car must be able to stop before anything that moves can reach it"

    POOR_MOTOR = "poor_motor", "drive.gain_error", "the motor does not respond as the vehicle file says: calibrate"
    POOR_STEERING = (
        "poor_steering",
        "steering.error",
        "the steering does not respond as the vehicle file says: calibrate",
    )
    GRIP = "grip", "drive.acceleration", "the wheels have slipped, so the car keeps within the grip that it measured"

    LIDAR_RANGE = "lidar_range", "lidar.range", "the car must be able to stop within the lidar's range"
    DARK_RANGE = (
        "dark_range",
        "lidar.dark_range",
        "beams ahead give no return, and a dark obstacle could be hiding there",
    )
    BEAM_SPACING = "beam_spacing", "lidar.thinnest_obstacle", "further ahead, a thin obstacle could hide between beams"
    FIELD_OF_VIEW = "field_of_view", "lidar.field_of_view", "the way ahead is outside the lidar's view"
    GROUND = "ground", "ground.sample_gap", "the car must be able to stop on ground that has been seen"
    CREEP = "creep", "other_lidars", "crawling through space that no lidar can see now"
    HIDDEN = "hidden", "drive.acceleration", "the way ahead is hidden, and the car must be able to stop before it"

    NARROW_GAP = (
        "narrow_gap",
        "steering.error",
        "the gap is too narrow for the safe zone of a faster car; smaller error bounds would narrow the zone",
    )
    STEERING_BOUND = "steering_bound", "tyres.slip", "a faster stop could need more steering or grip than the car has"
    BRAKING_BOUND = "braking_bound", "drive.braking", "a faster stop could need more braking than the car has"


def describe_limit(name: str) -> tuple[str, str]:
    """Return the key and the sentence for a `GovernorState.limited_by`. A `Reason` has no key."""
    if name in Limit._value2member_map_:
        return Limit(name).key, Limit(name).text
    return "", Reason(name).text if name in Reason._value2member_map_ else ""
