"""The 3D console: a web page (in `static`), and the server that sends it the fleet's state and runs its commands."""
