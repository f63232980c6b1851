/** Adds users, their rights, and the changelog that is kept for subscribers. */
export const FORMAT_2 = `
  CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, token_hash TEXT NOT NULL UNIQUE) STRICT;
  ALTER TABLE objects ADD COLUMN owner TEXT REFERENCES users;
  -- Each is on an object or on a database.
  CREATE TABLE grants (
    user TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    privilege TEXT NOT NULL,
    object_id TEXT REFERENCES objects ON DELETE CASCADE,
    catalog TEXT,
    database TEXT,
    FOREIGN KEY (catalog, database) REFERENCES databases ON DELETE CASCADE
  ) STRICT;
  CREATE INDEX grants_by_user ON grants (user, object_id);

  -- Lists the files of the state without reading past its blobs.
  CREATE INDEX job_checkpoints_by_file ON job_checkpoints (file) WHERE file IS NOT NULL;

  CREATE TABLE holds (table_id TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;
`;
