"""The planner and the bound server on a second computer, whose link drops, beside a node that was given no peers.

test_two_computers.py runs this in a network namespace of its own. The second computer is another, at the far end of a
virtual cable. Neither has any other interface but its loopback.
"""

import socket
import subprocess
import sys
import time
from pathlib import Path

from action_msgs.msg import GoalStatusArray

from govnav.geometry import Pose
from govnav_ros.inbox import Inbox, latched
from govnav_ros.network import close_network
from ros.rig import START_TIME, Rig, room

CAR, LAPTOP = "10.77.0.1", "10.77.0.2"


def ip(command, prefix=()):
    subprocess.run([*prefix, "ip", *command.split()], check=True)


def drive(folder, laptop):
    with Rig(folder, room(), Pose(-6.0, -2.0, 0.0)) as rig:
        rig.start("odometry_node", prefix=laptop)
        rig.start("planner_node", "bound_server", prefix=laptop, environment={"ROS_STATIC_PEERS": CAR})
        rig.parameters["peers"] = LAPTOP
        rig.start("ackermann_fl_controller", "governor_node")
        rig.wait_until_ready()

        goal, beats = (5.5, 1.5), Inbox(rig.node, GoalStatusArray, "planner_goals", latched())
        sent = rig.navigate(*goal)
        rig.run_until(lambda: rig.speed > 0.9 * rig.vehicle.drive.forward, 10)
        rig.reported.clear()
        ip("link set laptop down", laptop)
        rig.pacer.excuse("planner")
        rig.run_until(lambda: "planner_silent" in rig.reported, 6)
        rig.stop(10)
        assert not sent.done

        list(beats)
        ip("link set laptop up", laptop)
        deadline = time.monotonic() + START_TIME
        while not beats.has_message():  # Simulated time stands still, so the goal outlasts however long DDS takes.
            assert time.monotonic() < deadline
            time.sleep(0.05)
        rig.run_until(lambda: rig.pacer.all_present, 60)
        rig.assert_arrives(sent, *goal)
        rig.assert_arrives(rig.navigate(6.3, 1.7), 6.3, 1.7)
        rig.await_graph(lambda: "[odometry_node]: active" in rig.log())
        assert not [subject for subject in rig.health if subject.startswith("odometry_node")]


def first_heard(laptop, peers):
    """Return who a socket with these peers hears first, if the laptop sends to it before this computer does."""
    with socket.socket(type=socket.SOCK_DGRAM) as closed:
        closed.bind(("", 7000))
        close_network(peers)
        with socket.socket(type=socket.SOCK_DGRAM) as witness:
            witness.bind(("", 7001))
            script = f"echo laptop >/dev/udp/{CAR}/7000; echo laptop >/dev/udp/{CAR}/7001"
            subprocess.run([*laptop, "bash", "-c", script], check=True)
            witness.recv(16)
            witness.sendto(b"car", (CAR, 7000))
        return closed.recv(16).decode().strip()


def main():
    links = subprocess.run(["ip", "-o", "link"], capture_output=True, text=True, check=True).stdout
    assert "UP" not in links, "this must run in a new network namespace"
    # Its own /dev/shm keeps DDS from going round the cable. The shell ends when this process does.
    script = "mount -t tmpfs tmpfs /dev/shm && echo && read _"
    with subprocess.Popen(
        ["unshare", "-nm", "sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as shell:
        shell.stdout.readline()
        laptop = ["nsenter", "-t", str(shell.pid), "-n", "-m"]
        ip(f"link add car type veth peer name laptop netns {shell.pid}")
        for name, address, prefix in (("car", CAR, ()), ("laptop", LAPTOP, laptop)):
            for command in ("link set lo up", f"address add {address}/30 dev {name}", f"link set {name} up"):
                ip(command, prefix)
        for peers, heard in (
            ("", "car"),
            ("10.78.0.0/16, 10.77.0.3", "car"),
            ("10.77.0.0/30", "laptop"),
            ("any", "laptop"),
        ):
            assert first_heard(laptop, peers) == heard, peers
        drive(Path(sys.argv[1]), laptop)


if __name__ == "__main__":
    main()
