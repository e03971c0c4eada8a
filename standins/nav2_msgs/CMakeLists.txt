cmake_minimum_required(VERSION 3.15)
project(nav2_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geographic_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(std_msgs REQUIRED)

set(distribution jazzy)
if(DEFINED ENV{GOVNAV_WHEELS})
  set(distribution $ENV{GOVNAV_WHEELS})
endif()
set(folder ${CMAKE_CURRENT_SOURCE_DIR}/${distribution})
file(GLOB common RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/* srv/* action/*)
file(GLOB own RELATIVE ${folder} CONFIGURE_DEPENDS ${folder}/*/*)
list(TRANSFORM own PREPEND ${folder}:)

rosidl_generate_interfaces(${PROJECT_NAME} ${common} ${own}
  DEPENDENCIES action_msgs builtin_interfaces geographic_msgs geometry_msgs nav_msgs std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
