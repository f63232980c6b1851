-- This takes the place of the materialized table, so that the last level is tested alone.
CREATE TABLE daily_revenue (sold_on DATE, region STRING, revenue DECIMAL(10, 2));

-- A day with no sales has no best region
ASSERT (TABLE best_region) EQUALS ();

INSERT INTO daily_revenue VALUES ('2026-03-01', 'south', 20), ('2026-03-01', 'north', 5);

-- The highest revenue wins
ASSERT (TABLE best_region) EQUALS (VALUES ('2026-03-01', 'south', 20));

INSERT INTO daily_revenue VALUES ('2026-03-01', 'east', 20);

-- A tie goes to the first name
ASSERT (TABLE best_region) EQUALS (VALUES ('2026-03-01', 'east', 20));
