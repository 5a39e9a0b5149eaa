"""Running a fleet: signed orders, status reports, and handing sites from peer to peer."""
