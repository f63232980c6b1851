-- How often a busy job commits is a matter of the environment.
SET 'execution.checkpointing.interval' = '${var:commit_interval:-1 s}';

-- Level 1: CONTINUOUS, and as fresh as the tables below need it.
CREATE MATERIALIZED TABLE regional_orders
FRESHNESS = DOWNSTREAM
AS SELECT o.id, COALESCE(c.region, 'unknown') AS region, o.amount, o.placed_at
   FROM orders o LEFT JOIN customers c ON o.customer_id = c.id;

-- Level 2: CONTINUOUS, because 5 seconds is below the 30-minute threshold.
CREATE MATERIALIZED TABLE daily_revenue
FRESHNESS = INTERVAL '5' SECOND
AS SELECT CAST(placed_at AS DATE) AS sold_on, region, COUNT(*) AS orders, SUM(amount) AS revenue
   FROM regional_orders
   GROUP BY CAST(placed_at AS DATE), region;

-- Level 3: FULL, every hour, into a folder of Parquet files for each day. Each environment has its own folder.
CREATE MATERIALIZED TABLE best_region
PARTITIONED BY (sold_on)
WITH ('connector' = 'filesystem', 'path' = '${var:reports:-reports}/best_region', 'format' = 'parquet')
FRESHNESS = INTERVAL '1' HOUR
AS SELECT sold_on, region, revenue
   FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY sold_on ORDER BY revenue DESC, region) AS place FROM daily_revenue)
   WHERE place = 1;
