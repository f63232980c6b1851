-- A running total of a topic, published to another. It needs a broker that has neither topic yet:
--
--   bun scripts/kafka.ts start
--   mtbin sql -f examples/kafka/orders.sql
--   bun scripts/kafka.ts stop

CREATE TABLE orders (order_id INT, total_gbp INT) WITH (
  'connector' = 'kafka',
  'topic' = 'orders',
  'properties.bootstrap.servers' = '127.0.0.1:9092',
  'format' = 'json'
);

INSERT INTO orders VALUES (2, 5), (3, 10), (4, 5), (1, 5), (5, 10);

CREATE MATERIALIZED TABLE order_totals (PRIMARY KEY (total_gbp) NOT ENFORCED)
WITH (
  'connector' = 'upsert-kafka',
  'topic' = 'order_totals',
  'properties.bootstrap.servers' = '127.0.0.1:9092',
  'key.format' = 'json',
  'value.format' = 'json'
)
FRESHNESS = INTERVAL '5' SECOND
REFRESH_MODE = CONTINUOUS
AS SELECT COALESCE(SUM(total_gbp), 0) AS total_gbp FROM orders;

FLUSH;
SELECT * FROM order_totals; -- 35

INSERT INTO orders VALUES (6, 7);
FLUSH;
SELECT * FROM order_totals; -- 42

ALTER MATERIALIZED TABLE order_totals
AS SELECT COALESCE(SUM(total_gbp), 0) AS total_gbp, COUNT(*) AS order_count FROM orders;
FLUSH;
SELECT * FROM order_totals; -- 42, 6

ALTER MATERIALIZED TABLE order_totals SUSPEND;
INSERT INTO orders VALUES (7, 10);
FLUSH;
SELECT * FROM order_totals; -- still 42, 6

ALTER MATERIALIZED TABLE order_totals RESUME;
FLUSH;
SELECT * FROM order_totals; -- 52, 7

-- What any other consumer of the topic sees.
CREATE TABLE published (total_gbp INT, order_count BIGINT, PRIMARY KEY (total_gbp) NOT ENFORCED) WITH (
  'connector' = 'upsert-kafka',
  'topic' = 'order_totals',
  'properties.bootstrap.servers' = '127.0.0.1:9092',
  'key.format' = 'json',
  'value.format' = 'json'
);
SELECT * FROM published; -- 52, 7
