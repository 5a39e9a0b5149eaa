"""Managing a fleet from the operator's machine: its folder and credentials, the connection to it, and its commands."""
