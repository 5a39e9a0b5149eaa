<?xml version="1.0"?>
<package format="3">
  <name>@NAME@</name>
  <version>0.0.0</version>
  <description>The few types of @NAME@ that patrold is tested with</description>
  <maintainer email="nobody@example.org">patrold</maintainer>
  <license>As patrold</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>action_msgs</depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
