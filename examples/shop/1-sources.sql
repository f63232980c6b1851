-- A pipeline of three levels, with tests and two environments.
--
--   mtbin test examples/shop
--   mtbin apply examples/shop --vars examples/shop/dev.env --data dev-data
--   mtbin apply examples/shop --vars examples/shop/prod.env --url http://localhost:8083

-- Tables with no connector are stored by mtbin. Fill them with INSERT, or POST /tables/orders/rows.
CREATE TABLE customers (
  id INT PRIMARY KEY NOT ENFORCED,
  region STRING
);

CREATE TABLE orders (
  id INT PRIMARY KEY NOT ENFORCED,
  customer_id INT,
  amount DECIMAL(10, 2),
  placed_at TIMESTAMP(3)
);
