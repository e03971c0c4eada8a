cmake_minimum_required(VERSION 3.15)
project(robot_localization)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geographic_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  srv/FromLL.srv
  DEPENDENCIES geographic_msgs geometry_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
