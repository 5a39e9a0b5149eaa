"""A small link-state routing protocol that relays messages between the fleet's nodes. It opens no sockets itself.

Each node advertises its neighbours, and computes the shortest route to every other node as links come and go. Zenoh
only carries frames between two neighbours. Its own routers are not used for relaying, because after a short outage they
can stop hearing each other although every link is up, and because their routing traffic grows with the cube of the size
of a full mesh.
"""
