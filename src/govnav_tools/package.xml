<?xml version="1.0"?>
<package format="3">
  <name>govnav_tools</name>
  <version>0.1.0</version>
  <description>The govnav command: simulating, and calibrating and checking a real car.</description>
  <maintainer email="govnav@example.org">The govnav project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>govnav</exec_depend>
  <exec_depend>govnav_sim</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
