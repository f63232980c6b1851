-- Revenue by region, kept equal to two tables in Postgres. docs/guides/postgres.md says how to run it.

CREATE DATABASE shop WITH (
  'connector' = 'postgres-cdc', 'slot.name' = 'mtbin',
  'hostname' = '127.0.0.1', 'port' = '5432', 'database-name' = 'postgres',
  'username' = 'postgres', 'password' = '${env:MTBIN_SECRET_POSTGRES}'
);

CREATE MATERIALIZED TABLE revenue AS
SELECT region, COUNT(*) AS orders, SUM(total) AS revenue
FROM shop.orders JOIN shop.customers ON customer_id = customers.id
GROUP BY region;
