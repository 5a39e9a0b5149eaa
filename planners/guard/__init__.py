"""How a robot in the guard style chooses its walk: a short look ahead, made afresh at every node."""
