CREATE TABLE order_feed (item INT, place INT, amount DECIMAL(6, 2)) WITH (
  'connector' = 'datagen', 'rows-per-second' = '500',
  'fields.item.min' = '1', 'fields.item.max' = '4',
  'fields.place.min' = '1', 'fields.place.max' = '4',
  'fields.amount.min' = '2', 'fields.amount.max' = '40'
);

CREATE TABLE orders (product STRING, city STRING, amount DECIMAL(6, 2));

INSERT INTO orders
SELECT ARRAY['coffee', 'tea', 'cake', 'juice'][item], ARRAY['Berlin', 'Lagos', 'Lima', 'Osaka'][place], amount
FROM order_feed;

CREATE MATERIALIZED TABLE sales_by_product
FRESHNESS = INTERVAL '1' SECOND REFRESH_MODE = CONTINUOUS AS
SELECT product, COUNT(*) AS orders, SUM(amount) AS revenue FROM orders GROUP BY product;

CREATE MATERIALIZED TABLE sales_by_city
FRESHNESS = INTERVAL '3' SECOND REFRESH_MODE = FULL AS
SELECT city, COUNT(*) AS orders, SUM(amount) AS revenue FROM orders GROUP BY city;
