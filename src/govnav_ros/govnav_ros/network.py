"""Keeping a node's traffic on this computer. This module needs no ROS.

ROS's own variables will not do. On Humble, ROS_LOCALHOST_ONLY hides a node from drivers that lack it, and leaves
Cyclone DDS room for ten processes. On Jazzy, any computer that names this one as a static peer gets past
ROS_AUTOMATIC_DISCOVERY_RANGE. So DDS keeps the settings that the drivers have, and Linux filters its sockets.
"""

from __future__ import annotations

import ctypes
import os
import re
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Network

from govnav.errors import InputError
from govnav.files import describe

ANY = "any"

# From linux/filter.h, if_arp.h, if_packet.h, in.h and asm-generic/socket.h.
_LOAD, _AND, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x54, 0x15, 0x06
_PACKET_TYPE, _DEVICE_TYPE, _IPV4_SOURCE = -0x1000 + 4, -0x1000 + 28, -0x100000 + 12
_ARPHRD_LOOPBACK, _PACKET_LOOPBACK, _ALL = 772, 5, 0xFFFFFFFF
_SO_ATTACH_FILTER, _IP_UNICAST_IF = 26, 50

_MANY_PROCESSES = "<CycloneDDS><Domain><Discovery><MaxAutoParticipantIndex>99</MaxAutoParticipantIndex></Discovery></Domain></CycloneDDS>"  # noqa: E501


def read_peers(text: str) -> list[IPv4Network]:
    """Return the addresses of a list of hosts and subnets, and of those in ROS_STATIC_PEERS. Raises `InputError`."""
    networks = []
    for word in re.findall(r"[^\s,;]+", f"{text} {os.environ.get('ROS_STATIC_PEERS', '')}"):
        try:
            if word == ANY or re.fullmatch(r"[\d./]+", word):
                networks.append(IPv4Network("0.0.0.0/0" if word == ANY else word, strict=False))
            else:
                networks += map(IPv4Network, socket.gethostbyname_ex(word)[2])
        except (OSError, ValueError) as error:
            raise InputError(f"the peer {word!r} is no host, IPv4 subnet or '{ANY}': {describe(error)}") from None
    return networks


def confinement() -> str:
    """Return the variable by which the user has told DDS not to look for other computers, if there is one."""
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return "ROS_LOCALHOST_ONLY"
    name = "ROS_AUTOMATIC_DISCOVERY_RANGE"
    return name if os.environ.get(name) == "LOCALHOST" and not os.environ.get("ROS_STATIC_PEERS") else ""


def make_room() -> None:
    """Lift Cyclone DDS's limit of ten processes, if ROS_LOCALHOST_ONLY is set. Call this before DDS starts."""
    given = os.environ.get("CYCLONEDDS_URI", "")
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1" and _MANY_PROCESSES not in given:
        os.environ["CYCLONEDDS_URI"] = f"{_MANY_PROCESSES},{given}"


def close_network(peers: str) -> None:
    """Have this process's sockets hear only this computer and `peers`. Without peers, they send nothing out either.

    DDS opens its sockets with the first node, so call this just after making that. Raises `InputError`.
    """
    networks = read_peers(peers)
    if any(network.prefixlen == 0 for network in networks):
        return
    try:
        for each in _sockets():
            _filter(each, networks if each.family == socket.AF_INET else [])
            if networks or each.type != socket.SOCK_DGRAM:
                continue
            if each.family == socket.AF_INET:
                each.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
                each.setsockopt(socket.IPPROTO_IP, _IP_UNICAST_IF, struct.pack("!I", socket.if_nametoindex("lo")))
            else:
                each.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 0)
    except OSError as error:
        raise InputError(f"cannot close the network ({describe(error)}); peers:={ANY} leaves it open") from None


def _sockets() -> Iterator[socket.socket]:
    for number in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):  # It is no socket.
            each = socket.socket(fileno=number)
            try:
                if each.family in (socket.AF_INET, socket.AF_INET6):
                    yield each
            finally:
                each.detach()


def _filter(target: socket.socket, networks: list[IPv4Network]) -> None:
    """Drop each packet, unless it came by the loopback device, is a copy of a local multicast, or is from a peer."""
    tests = [(_DEVICE_TYPE, _ALL, _ARPHRD_LOOPBACK), (_PACKET_TYPE, _ALL, _PACKET_LOOPBACK)]
    tests += [(_IPV4_SOURCE, int(network.netmask), int(network.network_address)) for network in networks]
    steps = []
    for field, mask, value in tests:
        steps += [(_LOAD, 0, 0, field & _ALL), (_AND, 0, 0, mask), (_JUMP_IF_EQUAL, 0, 1, value), (_RETURN, 0, 0, _ALL)]
    steps.append((_RETURN, 0, 0, 0))
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    target.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(steps), ctypes.addressof(program)))
