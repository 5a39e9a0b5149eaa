"""The local planner, which adapts the next few metres of a route to what the sensor shows."""
