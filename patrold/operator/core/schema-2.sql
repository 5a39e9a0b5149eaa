-- What format 2 adds to format 1. docs/core.md describes each table.
CREATE TABLE alert_notes (
    kind TEXT, subject TEXT, at REAL, robot TEXT, place TEXT, acknowledged_by TEXT, acknowledged_at REAL, note TEXT,
    PRIMARY KEY (kind, subject, at)
);
CREATE TABLE journals (
    robot TEXT, journal INTEGER, next INTEGER NOT NULL, heard_at REAL NOT NULL, complete_at REAL,
    PRIMARY KEY (robot, journal)
);
CREATE TABLE entries (
    robot TEXT, journal INTEGER, number INTEGER, boot INTEGER NOT NULL, uptime REAL NOT NULL, at REAL,
    is_exact INTEGER NOT NULL, kind TEXT NOT NULL, node TEXT, stayed REAL NOT NULL, is_genuine INTEGER NOT NULL,
    line BLOB NOT NULL,
    PRIMARY KEY (robot, journal, number)
);
CREATE INDEX entries_in_order ON entries (kind, at, robot, node, stayed, is_exact);
CREATE INDEX entries_to_date ON entries (boot) WHERE NOT is_exact;
CREATE INDEX entries_in_doubt ON entries (at) WHERE NOT is_genuine;
CREATE TABLE certificates (robot TEXT, certificate TEXT, PRIMARY KEY (robot, certificate));
CREATE TABLE clocks (name TEXT PRIMARY KEY, offset REAL NOT NULL, is_exact INTEGER NOT NULL);
CREATE TABLE clock_links (a TEXT, b TEXT, difference REAL NOT NULL, PRIMARY KEY (a, b));
CREATE TABLE orders (id TEXT PRIMARY KEY, at REAL NOT NULL, summary TEXT NOT NULL);
CREATE TABLE photos (
    robot TEXT, journal INTEGER, number INTEGER, at REAL NOT NULL, node TEXT NOT NULL, digest TEXT NOT NULL,
    size INTEGER NOT NULL, tries INTEGER NOT NULL,
    PRIMARY KEY (robot, journal, number)
);
CREATE INDEX photos_in_order ON photos (at, size);
CREATE TABLE photo_files (digest TEXT PRIMARY KEY, data BLOB NOT NULL);
