"""The core: the fleet's store and the patrol monitor. It only listens and serves, and no robot depends on it."""
