# Name the services to start:  docker compose -f docker/compose.yaml up gazebo rviz
# Each is in a profile, so that a bare `up` starts nothing: robot and gazebo must not run together.

x-ros-environment: &ros-environment
  ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
  ROS_AUTOMATIC_DISCOVERY_RANGE: ${ROS_AUTOMATIC_DISCOVERY_RANGE:-}
  ROS_LOCALHOST_ONLY: ${ROS_LOCALHOST_ONLY:-}
  ROS_STATIC_PEERS: ${ROS_STATIC_PEERS:-}

# DDS needs the host's network to find the car's drivers, and its shared memory to talk to them.
x-ros: &ros
  network_mode: host
  ipc: host
  environment: *ros-environment

x-desktop: &desktop
  <<: *ros
  build: {context: .., dockerfile: docker/Dockerfile, args: {DISTRO: "${ROS_DISTRO:-jazzy}", OPTIONS: ""}}
  image: govnav:${ROS_DISTRO:-jazzy}-desktop
  environment:
    <<: *ros-environment
    # RViz and Gazebo's bridge do not close the network by themselves, as govnav's nodes do.
    ROS_AUTOMATIC_DISCOVERY_RANGE: ${ROS_AUTOMATIC_DISCOVERY_RANGE:-LOCALHOST}
    DISPLAY: ${DISPLAY:-:0}
    GZ_IP: 127.0.0.1
  volumes: [/tmp/.X11-unix:/tmp/.X11-unix:ro]

services:
  robot:
    <<: *ros
    profiles: [robot]
    build: {context: .., dockerfile: docker/Dockerfile, args: {DISTRO: "${ROS_DISTRO:-jazzy}"}}
    image: govnav:${ROS_DISTRO:-jazzy}
    # ~/.ros keeps the emergency stop and the speed limit when the container is replaced.
    volumes: ["${CAR_FOLDER:-../config}:/car:ro", "ros_home:/root/.ros"]
    working_dir: /car
    ulimits: {rtprio: 20}
    command: ros2 launch govnav_bringup robot.launch.py ${ROBOT_ARGUMENTS:-}

  gazebo:
    <<: *desktop
    profiles: [gazebo]
    command: ros2 launch govnav_bringup gazebo.launch.py ${GAZEBO_ARGUMENTS:-}

  rviz:
    <<: *desktop
    profiles: [rviz]
    command: >-
      rviz2 -d /opt/govnav/install/govnav_bringup/share/govnav_bringup/config/govnav.rviz
      --ros-args -p use_sim_time:=${USE_SIM_TIME:-false}

volumes:
  ros_home:
