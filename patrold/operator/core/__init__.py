"""The core: an optional service that records the fleet's missions and stores its sites, maps and graphs.

It consists of the store, which is an SQLite database, and the patrol monitor. It only listens and answers requests, and
no robot depends on it.
"""
