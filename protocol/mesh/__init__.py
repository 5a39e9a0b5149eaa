"""Relaying between the fleet's nodes, over links that come and go. There are no sockets here.

Zenoh's own routers can stay deaf to each other after a short outage, with every link up, and their routing traffic
grows with the cube of a full mesh. So Zenoh only carries frames between two neighbours, and this package does the
rest, as a small link-state protocol: each node says whom it hears, and finds the shortest way to every other.
"""
