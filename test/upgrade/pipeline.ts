/** A pipeline with state in every operator, and its input before and after an upgrade. Only ever add to it. */
const files = (path, format = "json") =>
  `WITH ('connector' = 'filesystem', 'path' = '${path}', 'format' = '${format}', 'source.monitor-interval' = '1s')`;

export const INPUTS = `
  CREATE TABLE plain (k INT, v BIGINT, s STRING, d DECIMAL(28, 4), f DOUBLE, ts TIMESTAMP(9), items ARRAY<INT>)
    PARTITIONED BY (k);
  CREATE TABLE keyed (k INT PRIMARY KEY NOT ENFORCED, name STRING);
  CREATE TABLE fixed (k INT PRIMARY KEY NOT ENFORCED, name STRING);
  CREATE TABLE large (id BIGINT, note STRING);
  CREATE TABLE rates (k INT PRIMARY KEY NOT ENFORCED, rate INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts);
  CREATE TABLE events (k INT, v INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts) ${files("events")};
  CREATE TABLE changes (k INT, v INT) ${files("changes", "debezium-json")};
  CREATE TABLE keyed_changes (k INT PRIMARY KEY NOT ENFORCED, v INT) ${files("changes", "debezium-json")}`;

/** An event of this value only closes the windows. */
const LAST = 999;
const windows = (kind, sizes) => `TABLE(${kind}(TABLE events, DESCRIPTOR(ts), ${sizes}))`;
const TUMBLED = windows("TUMBLE", "INTERVAL '10' SECOND");
const byWindow = (source) =>
  `SELECT k, window_start, window_end, SUM(v) AS v FROM ${source} WHERE v < ${LAST} GROUP BY k, window_start, window_end`;

/** Each becomes a CONTINUOUS table. */
export const QUERIES = {
  sums: "SELECT k, COUNT(*) AS n, SUM(v) AS v, SUM(d) AS d, AVG(f) AS f, VAR_POP(f) AS spread FROM plain GROUP BY k",
  bags: `SELECT k, MIN(s) AS s, MAX(ts) AS ts, COUNT(DISTINCT v) AS n, LISTAGG(s) AS list, FIRST_VALUE(v) AS v
    FROM plain GROUP BY k`,
  bests: "SELECT k, MIN(v) AS least, MAX(ts) AS ts, COUNT(DISTINCT v) AS n, LAST_VALUE(v) AS v FROM events GROUP BY k",
  rolled_up: "SELECT k, s, COUNT(*) AS n FROM plain GROUP BY ROLLUP (k, s)",
  unnested: "SELECT k, item FROM plain CROSS JOIN UNNEST(items) AS u (item)",
  excepted: "SELECT k FROM plain EXCEPT ALL (SELECT k FROM keyed UNION ALL VALUES (1))",
  inner_join: "SELECT e.v, name FROM events e JOIN keyed USING (k)",
  full_join: "SELECT s, name FROM plain p FULL JOIN keyed ON p.k = keyed.k AND v > keyed.k",
  anti_join: "SELECT name FROM keyed WHERE k NOT IN (SELECT k FROM plain)",
  scalar: "SELECT k, (SELECT name FROM keyed WHERE keyed.k = plain.k) AS name FROM plain",
  interval_join: `SELECT a.v, b.v AS near FROM events a JOIN events b
    ON a.k = b.k AND b.ts BETWEEN a.ts - INTERVAL '5' SECOND AND a.ts + INTERVAL '5' SECOND`,
  versioned_join: `SELECT v, rate FROM events e JOIN rates FOR SYSTEM_TIME AS OF e.ts AS r ON e.k = r.k WHERE v < ${LAST}`,
  lookup_join: `SELECT s, name FROM (SELECT *, PROCTIME() AS pt FROM plain) p
    LEFT JOIN fixed FOR SYSTEM_TIME AS OF p.pt AS x ON p.k = x.k`,
  top_two: "SELECT * FROM (SELECT k, v, RANK() OVER (PARTITION BY k ORDER BY v DESC) AS r FROM plain) WHERE r <= 2",
  latest: "SELECT k, v FROM events QUALIFY ROW_NUMBER() OVER (PARTITION BY k ORDER BY ts DESC) = 1",
  limited: "SELECT v FROM plain ORDER BY v DESC LIMIT 2",
  running: `SELECT k, v, SUM(v) OVER (PARTITION BY k ORDER BY v) AS total, LAG(s) OVER (PARTITION BY k ORDER BY v) AS s
    FROM plain`,
  tumbled: byWindow(TUMBLED),
  hopped: byWindow(windows("HOP", "INTERVAL '5' SECOND, INTERVAL '10' SECOND")),
  cumulated: byWindow(windows("CUMULATE", "INTERVAL '5' SECOND, INTERVAL '20' SECOND")),
  sessions: byWindow("TABLE(SESSION(TABLE events PARTITION BY k, DESCRIPTOR(ts), INTERVAL '5' SECOND))"),
  window_top: `SELECT v FROM (SELECT v, ROW_NUMBER() OVER (PARTITION BY window_start, window_end ORDER BY v DESC) AS r
    FROM ${TUMBLED} WHERE v < ${LAST}) WHERE r = 1`,
  on_the_clock: "SELECT k, v FROM plain WHERE CAST(ts AS TIMESTAMP(3)) > LOCALTIMESTAMP - INTERVAL '1' HOUR",
  with_ttl: "SELECT /*+ STATE_TTL('plain' = '36500d') */ k, SUM(v) AS v FROM plain GROUP BY k",
  of_changes: "SELECT k, SUM(v) AS v FROM changes GROUP BY k",
  of_keyed_changes: "SELECT k, v FROM keyed_changes",
  downstream: "SELECT SUM(n) AS n FROM sums",
  // Too large for SQLite, so its state and its rows are files.
  in_files: "SELECT note, COUNT(*) AS n FROM large GROUP BY note",
};

export const FULL_QUERIES = { daily: "SELECT k, MAX(s) AS s FROM plain GROUP BY k" };

const at = (second) => `2025-01-01 00:00:${String(second).padStart(2, "0")}`;
const event = (k, v, second) => ({ k, v, ts: at(second) });
const plain = (k, v, s, year) =>
  `(${k}, ${v}, '${s}', ${v}.25, ${v}.5, TIMESTAMP '${year}-01-01 00:00:00.00000000${k}', ARRAY[${k}, ${v}])`;

export const BEFORE = {
  files: {
    "events/1.json": [event(1, 5, 1), event(2, 6, 3), event(1, 7, 11), event(2, 8, 12), event(1, 7, 14)],
    "changes/1.json": [1, 2, 3].map((k) => ({ op: "c", after: { k, v: k * 10 } })),
  },
  sql: `
    INSERT INTO plain VALUES ${plain(1, 4, "a", 2020)}, ${plain(1, 9, "a string too long to lie in a slot", 2200)},
      ${plain(1, 6, "żółć", 2200)}, ${plain(2, 1, "b", 2200)}, ${plain(4, 8, "gone", 2020)};
    INSERT INTO keyed VALUES (1, 'one'), (2, 'two'), (3, 'three');
    INSERT INTO rates VALUES (1, 10, TIMESTAMP '${at(0)}'), (2, 20, TIMESTAMP '${at(0)}'), (1, 11, TIMESTAMP '${at(10)}');
    SET 'execution.runtime-mode' = 'batch';
    CREATE TEMPORARY TABLE numbers (id BIGINT)
      WITH ('connector' = 'datagen', 'fields.id.kind' = 'sequence', 'fields.id.start' = '1', 'fields.id.end' = '400',
        'rows-per-second' = '1000000');
    INSERT INTO large SELECT id, LPAD(CAST(id AS STRING), 1000, '-') FROM numbers;
    DELETE FROM plain WHERE s = 'gone'`,
  /** A lookup keeps the row that it met, so these come before anything reads them. */
  first: "INSERT INTO fixed VALUES (1, 'uno'), (3, 'tres')",
};

/** Each change gives a wrong table unless the state from before is there. */
export const AFTER = {
  files: {
    "events/2.json": [event(1, 3, 16), event(2, 9, 15), event(1, 5, 17), event(3, LAST, 59)],
    "changes/2.json": [
      { op: "u", before: { k: 1, v: 10 }, after: { k: 1, v: 11 } },
      { op: "d", before: { k: 2, v: 20 } },
    ],
  },
  sql: `
    DELETE FROM plain WHERE v IN (9, 1);
    INSERT INTO plain VALUES ${plain(1, 5, "c", 2200)}, ${plain(3, 7, "d", 2020)}, ${plain(5, 2, "e", 2020)};
    INSERT INTO keyed VALUES (1, 'first');
    INSERT INTO rates VALUES (1, 12, TIMESTAMP '${at(17)}'), (9, 90, TIMESTAMP '${at(59)}');
    INSERT INTO large VALUES (401, LPAD('7', 1000, '-'));
    DELETE FROM large WHERE id = 8`,
};
