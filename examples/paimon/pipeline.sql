-- Products and sales in Paimon tables, and two materialized tables beside them that Flink and Spark can read.
--
--   mtbin apply examples/paimon
--   mtbin sql -e "USE lake.shop; INSERT INTO products VALUES (1, 'audio'); INSERT INTO sales VALUES ('2026-03-01', 1, 20); FLUSH; SELECT * FROM revenue"

CREATE CATALOG lake WITH ('type' = 'paimon', 'warehouse' = 'warehouse');
CREATE DATABASE lake.shop;
USE lake.shop;

-- Flink may write to these two as well. A new row of a product replaces the one before.
CREATE TABLE products (id BIGINT, category STRING NOT NULL, PRIMARY KEY (id) NOT ENFORCED);
CREATE TABLE sales (ds STRING, product_id BIGINT, total DECIMAL(10, 2)) PARTITIONED BY (ds);

-- It follows both, so a product that changes its category takes its revenue along. With its key, Flink can follow it in turn.
CREATE MATERIALIZED TABLE revenue (PRIMARY KEY (category) NOT ENFORCED)
FRESHNESS = INTERVAL '10' SECOND
AS SELECT category, COUNT(*) AS sales, SUM(total) AS total
FROM sales JOIN products ON products.id = sales.product_id
GROUP BY category;

-- Each run overwrites the dates whose sales have changed.
CREATE MATERIALIZED TABLE daily
PARTITIONED BY (ds)
WITH ('partition.fields.ds.date-formatter' = 'yyyy-MM-dd')
FRESHNESS = INTERVAL '1' HOUR
AS SELECT ds, product_id, SUM(total) AS total FROM sales GROUP BY ds, product_id;
