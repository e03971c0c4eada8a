# From the checkout's root:  docker build -f docker/Dockerfile -t govnav .
FROM ros:jazzy
SHELL ["/bin/bash", "-c"]

# The rosdep keys to leave out. Empty, the image has Gazebo and RViz too.
ARG WITHOUT="ros_gz_bridge ros_gz_sim rviz2"

WORKDIR /opt/govnav
COPY . src/govnav

RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rosdep update --rosdistro jazzy \
    && rosdep install -y --rosdistro jazzy --from-paths src/govnav/src --ignore-src \
        --skip-keys "python3-cvxpy-pip python3-rosbags-pip ${WITHOUT}" \
    && rm -rf /var/lib/apt/lists/*

# Jazzy's own compiled packages are built against numpy 1.
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir ./src/govnav "numpy<2"
ENV PATH="/opt/venv/bin:${PATH}"

# Building with the venv's Python makes the nodes run on it. One simulated drive then fills the compiler's cache.
RUN source /opt/ros/jazzy/setup.bash \
    && python -m colcon build --base-paths src/govnav/src --cmake-args -DBUILD_TESTING=OFF \
    && source install/setup.bash \
    && govnav sim --out /tmp/drive \
    && rm -rf build log /tmp/drive

ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
STOPSIGNAL SIGINT
ENTRYPOINT ["/bin/bash", "-c", "source /opt/govnav/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "govnav_bringup", "sim.launch.py"]
