/** Each kind of function that CREATE FUNCTION makes, beside what DuckDB has built in for the same work. */
import type { Call } from "./trial.ts";
import { as } from "./written.ts";

export const USER_FUNCTIONS = `
CREATE FUNCTION scaled(amount DOUBLE, factor INT) RETURNS DOUBLE LANGUAGE SQL AS amount * factor + 1;
CREATE FUNCTION ts_scaled(amount DOUBLE, factor INT) RETURNS DOUBLE LANGUAGE TYPESCRIPT AS $$ amount * factor + 1 $$;
CREATE FUNCTION first_tag(list STRING) RETURNS STRING LANGUAGE TYPESCRIPT AS $$ list.slice(0, list.indexOf(",")) $$;
CREATE FUNCTION split_tags(list STRING) RETURNS TABLE (tag STRING) LANGUAGE TYPESCRIPT AS $$ list.split(",") $$;
CREATE AGGREGATE FUNCTION squares(value INT) RETURNS BIGINT LANGUAGE TYPESCRIPT AS $$
  export const create = () => 0;
  export const add = (sum, value) => sum + value * value;
  export const retract = (sum, value) => sum - value * value;
$$;
CREATE AGGREGATE FUNCTION spread(value DOUBLE) RETURNS DOUBLE LANGUAGE TYPESCRIPT AS $$
  export const create = () => ({ low: Infinity, high: -Infinity });
  export const add = ({ low, high }, value) => ({ low: Math.min(low, value), high: Math.max(high, value) });
  export const result = ({ low, high }) => high - low;
$$`;

export const USER_CALLS: Readonly<Record<string, Call>> = {
  SQL: as("scaled(y, n)", "y * n + 1"),
  "TypeScript on numbers": as("ts_scaled(y, n)", "y * n + 1"),
  "TypeScript on strings": as("first_tag(tags)", "split_part(tags, ',', 1)"),
  "table function": as(
    "tag CROSS JOIN LATERAL TABLE(split_tags(tags))",
    "tag CROSS JOIN UNNEST(string_split(tags, ',')) AS t (tag)",
  ),
  "aggregate of a number, in 9 groups": as("squares(k) GROUP BY n", "SUM(k * k) GROUP BY n"),
  "aggregate of an object, in 1,000 groups": as("spread(y) GROUP BY k", "MAX(y) - MIN(y) GROUP BY k"),
};
