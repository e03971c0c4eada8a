"""The nodes on Kilted's wheels, with Kilted's Nav2 types. `make test-kilted` runs this file."""

from install.copies import copy_checkout, shell


def test_the_actions_drive_the_car(tmp_path):
    copy_checkout(tmp_path)
    script = """
    scripts/setup
    . scripts/activate
    govnav prepare
    python -c 'from nav_msgs.msg import Goals; from nav2_msgs.msg import WaypointStatus'
    pytest -q test/ros/test_actions.py -k 'navigate or waypoints or path or cancel or other_calls'
    """
    assert " passed" in shell(script, tmp_path, GOVNAV_WHEELS="kilted")
