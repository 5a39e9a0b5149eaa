"""The 3D console: a page, and the server that tells it how things stand and carries its commands out."""
