<?xml version="1.0"?>
<package format="3">
  <name>tf2_ros_py</name>
  <version>0.0.0</version>
  <description>Stand-in with the part of tf2_ros that govnav uses. Built only where the real package is missing.</description>
  <maintainer email="govnav@example.org">The govnav project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
