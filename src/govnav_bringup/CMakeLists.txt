cmake_minimum_required(VERSION 3.16)
project(govnav_bringup NONE)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)

# CMake, unlike setuptools, can install folders that lie outside the package.
get_filename_component(checkout "${CMAKE_CURRENT_SOURCE_DIR}/../.." REALPATH)
install(
  DIRECTORY "${checkout}/launch" "${checkout}/config" "${checkout}/maps" models worlds
  DESTINATION "share/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE
)
ament_python_install_package(${PROJECT_NAME})

ament_package()
