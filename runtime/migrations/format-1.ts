/** The first schema. A column named `json` holds a record of the catalog module that owns the table. */
export const FORMAT_1 = `
  CREATE TABLE commit_clock (number INTEGER NOT NULL) STRICT;
  INSERT INTO commit_clock VALUES (0);

  CREATE TABLE catalogs (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
  CREATE TABLE databases (
    catalog TEXT NOT NULL REFERENCES catalogs,
    name TEXT NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (catalog, name)
  ) STRICT;
  INSERT INTO catalogs VALUES ('default_catalog', '{"options":{"type":"generic_in_memory","default-database":"default_database"}}');
  INSERT INTO databases VALUES ('default_catalog', 'default_database', '{"options":{}}');

  CREATE TABLE objects (
    id TEXT PRIMARY KEY,
    catalog TEXT NOT NULL,
    database TEXT NOT NULL,
    name TEXT NOT NULL,
    json TEXT NOT NULL,
    UNIQUE (catalog, database, name),
    FOREIGN KEY (catalog, database) REFERENCES databases
  ) STRICT;

  -- The owner is a table, or the job that is building its next version.
  CREATE TABLE segments (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    owner TEXT NOT NULL,
    partition TEXT NOT NULL,
    ordinal INTEGER NOT NULL,
    added_at INTEGER NOT NULL,
    added_by TEXT NOT NULL,
    removed_at INTEGER,
    removed_by TEXT,
    committed_ms INTEGER NOT NULL,
    json TEXT NOT NULL,
    file TEXT
  ) STRICT;
  -- Apart, as SQLite writes a whole row again to change one value of it.
  CREATE TABLE segment_blobs (id INTEGER PRIMARY KEY REFERENCES segments ON DELETE CASCADE, blob BLOB NOT NULL) STRICT;
  CREATE INDEX segments_by_addition ON segments (owner, added_at);
  CREATE INDEX segments_by_removal ON segments (owner, removed_at, partition);
  -- For each table, the last commit that added to its changelog, that expired rows, and that its changelog has lost.
  CREATE TABLE versions (
    owner TEXT PRIMARY KEY,
    changed_at INTEGER NOT NULL,
    expired_at INTEGER NOT NULL DEFAULT 0,
    trimmed_to INTEGER NOT NULL DEFAULT 0
  ) STRICT;

  CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    table_id TEXT NOT NULL,
    status TEXT NOT NULL,
    error TEXT,
    json TEXT NOT NULL
  ) STRICT;
  CREATE TABLE job_progress (id TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, progress TEXT NOT NULL) STRICT;
  CREATE INDEX jobs_by_table ON jobs (table_id);
  CREATE TABLE job_positions (
    job_id TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    relation TEXT NOT NULL,
    split TEXT NOT NULL,
    json TEXT NOT NULL,
    PRIMARY KEY (job_id, relation, split)
  ) STRICT;
  -- The commit up to which a job has read a stored table. It pins the table's later changes.
  CREATE TABLE job_cursors (
    job_id TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    table_id TEXT NOT NULL,
    commit_number INTEGER NOT NULL,
    PRIMARY KEY (job_id, table_id)
  ) STRICT;
  CREATE INDEX job_cursors_by_table ON job_cursors (table_id);
  CREATE TABLE job_checkpoints (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    job_id TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    bytes INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    file TEXT,
    blob BLOB
  ) STRICT;
  CREATE INDEX job_checkpoints_by_job ON job_checkpoints (job_id);

  CREATE TABLE runs (id TEXT PRIMARY KEY, table_id TEXT NOT NULL, json TEXT NOT NULL) STRICT;
  CREATE INDEX runs_by_table ON runs (table_id);
  CREATE TABLE ledgers (table_id TEXT PRIMARY KEY REFERENCES objects ON DELETE CASCADE, json TEXT NOT NULL) STRICT;
  CREATE TABLE definitions (
    table_id TEXT NOT NULL REFERENCES objects ON DELETE CASCADE,
    version INTEGER NOT NULL,
    created_ms INTEGER NOT NULL,
    statement TEXT NOT NULL,
    PRIMARY KEY (table_id, version)
  ) STRICT;
  CREATE TABLE receipts (
    table_id TEXT NOT NULL REFERENCES objects ON DELETE CASCADE,
    key TEXT NOT NULL,
    row_count INTEGER NOT NULL,
    created_ms INTEGER NOT NULL,
    PRIMARY KEY (table_id, key)
  ) STRICT;
  CREATE INDEX receipts_by_age ON receipts (created_ms);
`;
