import pytest

from govnav_ros.inbox import arrival

MS = 10**6


@pytest.mark.parametrize(
    ("published", "received", "came"),
    [(1010, 1011, 1011), (1010, 1041, 1010), (1010, 0, 1010), (700, 1041, 1040), (9000, 0, 1040)],
    ids=["Fast DDS", "Cyclone", "Cyclone on Humble", "a clock that is behind", "a clock that is ahead"],
)
def test_a_message_is_not_made_older_by_waiting_to_be_read(published, received, came):
    info = {"source_timestamp": published * MS, "received_timestamp": received * MS}
    assert arrival(info, since=1000 * MS, now=1040 * MS) == came * MS
