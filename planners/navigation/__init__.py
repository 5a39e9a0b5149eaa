"""Path planning (the paper's metric level): continually replans a path to the goal among teammates and obstacles."""
