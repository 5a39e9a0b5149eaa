"""The metric level: from a goal to a path among teammates, planned again and again."""
