-- Format 1. Times are seconds on the core's wall clock. docs/core.md describes each table.
CREATE TABLE items (
    kind TEXT, name TEXT, suffix TEXT NOT NULL, digest TEXT NOT NULL, size INTEGER NOT NULL, saved_at REAL NOT NULL,
    PRIMARY KEY (kind, name)
);
CREATE TABLE blobs (digest TEXT, part INTEGER, data BLOB NOT NULL, PRIMARY KEY (digest, part));
CREATE TABLE missions (
    id INTEGER PRIMARY KEY AUTOINCREMENT, started_at REAL NOT NULL, ended_at REAL, start_order TEXT, site TEXT NOT NULL,
    settings TEXT NOT NULL, collisions INTEGER NOT NULL, closest REAL
);
CREATE TABLE graphs (mission INTEGER, at REAL, graph TEXT NOT NULL, PRIMARY KEY (mission, at));
CREATE TABLE robots (mission INTEGER, name TEXT, radius REAL NOT NULL, lowest_charge REAL, PRIMARY KEY (mission, name));
CREATE TABLE listening (mission INTEGER, since REAL, at REAL NOT NULL, PRIMARY KEY (mission, since));
CREATE TABLE visits (
    mission INTEGER, robot TEXT, boot INTEGER, number INTEGER, node TEXT NOT NULL, at REAL NOT NULL, until REAL NOT NULL,
    hearsay INTEGER NOT NULL, action TEXT, ok INTEGER, result TEXT,
    UNIQUE (mission, robot, boot, number)
);
CREATE INDEX visits_in_order ON visits (mission, at);
CREATE TABLE interferences (mission INTEGER, at REAL, count INTEGER NOT NULL, PRIMARY KEY (mission, at));
CREATE TABLE alerts (
    mission INTEGER, kind TEXT, subject TEXT, at REAL, text TEXT NOT NULL, cause TEXT NOT NULL, cleared_at REAL,
    PRIMARY KEY (kind, subject, at)
);
CREATE TABLE poses (mission INTEGER, at REAL, robot TEXT, x REAL, y REAL, z REAL, yaw REAL);
CREATE INDEX poses_of_mission ON poses (mission);
CREATE TABLE messages (mission INTEGER, at REAL, key TEXT, payload BLOB);
CREATE INDEX messages_of_mission ON messages (mission);
