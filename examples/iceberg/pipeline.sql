-- Orders in an Iceberg table, and their revenue kept in two more, for any engine to read.
--
--   mtbin apply examples/iceberg
--   mtbin sql -e "INSERT INTO lake.shop.orders VALUES (1, 'north', DATE '2026-03-01', 10); FLUSH; SELECT * FROM lake.shop.revenue"

CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'hadoop', 'warehouse' = 'warehouse');
CREATE DATABASE lake.shop;
USE lake.shop;

-- Spark, Flink or PyIceberg may write to it too. An INSERT here replaces the order that has its id.
CREATE TABLE orders (
  id BIGINT,
  region STRING,
  sold_on DATE,
  total DECIMAL(10, 2),
  PRIMARY KEY (id) NOT ENFORCED
);

-- It follows each snapshot of the orders, and deletes its own old rows with deletion vectors.
CREATE MATERIALIZED TABLE revenue
WITH ('format-version' = '3')
FRESHNESS = INTERVAL '10' SECOND
AS SELECT region, COUNT(*) AS orders, SUM(total) AS total FROM orders GROUP BY region;

-- Each refresh overwrites the days that have changed. A week of them can be read back.
CREATE MATERIALIZED TABLE daily
PARTITIONED BY (sold_on)
WITH ('snapshot.time-retained' = '7 d')
FRESHNESS = INTERVAL '1' HOUR
AS SELECT sold_on, region, SUM(total) AS total FROM orders GROUP BY sold_on, region;
