-- What format 2 adds to format 1. docs/core.md describes each table.
CREATE TABLE alert_notes (
    kind TEXT, subject TEXT, at REAL, robot TEXT, place TEXT, acknowledged_by TEXT, acknowledged_at REAL, note TEXT,
    PRIMARY KEY (kind, subject, at)
);
