# Builds one of the folders here as a ROS interface package. scripts/setup_ros copies this file and package.xml into it.
# The folders hold only the types that the tests and the trial use, with the fields that the real packages have.
cmake_minimum_required(VERSION 3.20)
project(@NAME@)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)

file(GLOB definitions RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)
ament_package()
