# From the checkout's root:  docker build -f docker/Dockerfile --build-arg DISTRO=humble -t govnav:humble .
# DISTRO must be that of the car's drivers: nodes of different distributions crash each other.
ARG DISTRO=jazzy
FROM ros:${DISTRO}

# Empty, the image has RViz too, and on Jazzy Gazebo.
ARG OPTIONS=--headless

WORKDIR /opt/govnav
COPY . .
RUN PIP_NO_CACHE_DIR=1 scripts/install ${OPTIONS} && rm -rf /var/lib/apt/lists/*

STOPSIGNAL SIGINT
ENTRYPOINT ["/opt/govnav/docker/entrypoint"]
CMD ["ros2", "launch", "govnav_bringup", "sim.launch.py"]
