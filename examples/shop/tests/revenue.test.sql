INSERT INTO customers VALUES (1, 'north'), (2, 'south');
INSERT INTO orders VALUES
  (1, 1, 10.00, '2026-03-01 09:00:00'),
  (2, 2, 15.50, '2026-03-01 10:00:00'),
  (3, 9, 4.00, '2026-03-02 09:00:00');

-- An order of an unknown customer still counts
ASSERT (SELECT sold_on, region, revenue FROM daily_revenue)
EQUALS (VALUES ('2026-03-01', 'north', 10), ('2026-03-01', 'south', 15.5), ('2026-03-02', 'unknown', 4));

UPDATE customers SET region = 'north' WHERE id = 2;
DELETE FROM orders WHERE id = 3;

-- A customer who moves takes their revenue along
ASSERT (TABLE daily_revenue) EQUALS (VALUES ('2026-03-01', 'north', 2, 25.5));
