/**
 * What the parts of the generator share. A query is `{text, types, rows}`, and its columns are c0, c1 and so on.
 * A source is `{text, columns, rows}`: what can follow FROM. `rows` is a guess, which keeps joins small.
 */
import { joined, sql } from "./dialects.ts";
import { typed } from "./expressions.ts";
import { APPEND_ONLY_TABLES, COLUMNS, TYPICAL_ROWS } from "./tables.ts";

export function aliased(context, text, columns, rows) {
  const alias = `t${context.aliases++}`;
  return {
    text: sql`${text} AS ${alias}`,
    columns: columns.map(({ name, type }) => ({ ...typed(type, sql`${alias}.${name}`), name })),
    rows,
  };
}

export const columnNamed = (source, name) => source.columns.find((column) => column.name === name);

export function table(context, name) {
  const source = aliased(context, name, COLUMNS, TYPICAL_ROWS);
  return APPEND_ONLY_TABLES.includes(name) ? { ...source, arrival: columnNamed(source, "id") } : source;
}

export function derived(context, { text, types, rows }, keyword = "") {
  const columns = types.map((type, index) => ({ name: `c${index}`, type }));
  return aliased(context, sql`${keyword}(${text})`, columns, rows);
}

export function select(items, source, clauses = [], quantifier = "") {
  const list = items.map((item, index) => sql`${item} AS c${index}`);
  const text = joined([sql`SELECT ${quantifier}${list} FROM ${source.text}`, ...clauses.filter(Boolean)], " ");
  return { text, types: items.map(({ type }) => type), rows: source.rows };
}

export const times = (count, make) => Array.from({ length: count }, make);

export function shuffled(random, items) {
  const left = [...items];
  return items.map(() => left.splice(random.below(left.length), 1)[0]);
}

/** From `least` to `most` different items. */
export const sample = (random, items, least, most) =>
  shuffled(random, items).slice(0, least + random.below(most - least + 1));

export const partitionBy = (keys) => (keys.length > 0 ? sql`PARTITION BY ${keys}` : "");
