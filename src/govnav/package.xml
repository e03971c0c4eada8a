<?xml version="1.0"?>
<package format="3">
  <name>govnav</name>
  <version>0.1.0</version>
  <description>Navigation for car-like robots with a certificate that the car can always stop: the algorithms, without ROS.</description>
  <maintainer email="govnav@example.org">The govnav project</maintainer>
  <license>Apache-2.0</license>

  <!-- rosdep has no keys for Clarabel and OSQP, and some of these are too old in Ubuntu: see docs/install.md. -->
  <exec_depend>python3-cvxpy-pip</exec_depend>
  <exec_depend>python3-numba</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-platformdirs</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
