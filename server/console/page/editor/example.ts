export const EXAMPLE = `-- A source that makes up 100 clicks a second.
CREATE TABLE clicks (page INT, seconds INT) WITH (
  'connector' = 'datagen', 'rows-per-second' = '100',
  'fields.page.min' = '1', 'fields.page.max' = '5',
  'fields.seconds.min' = '1', 'fields.seconds.max' = '60'
);

-- A query that mtbin keeps fresh. Run this, and then open the table on the left.
CREATE MATERIALIZED TABLE clicks_by_page FRESHNESS = INTERVAL '1' SECOND AS
SELECT page, COUNT(*) AS clicks, AVG(seconds) AS mean_seconds FROM clicks GROUP BY page;`;
