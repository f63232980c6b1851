/** The rows that the formats are timed on, and each format of the registry with each shape of rows that it can hold. */
import { join } from "node:path";
import { UserError } from "../../core/errors.ts";
import type { Format } from "../../core/formats/format/format.ts";
import { formatNamed, TABLE_FORMATS } from "../../core/formats/registry.ts";
import { OptionReader } from "../../core/option-reader.ts";
import * as types from "../../core/types/sql-type.ts";
import { seeded } from "../engines/duckdb.ts";
import { quoted } from "../input.ts";
import type { Setting } from "../workload.ts";

interface SampleColumn extends types.Field {
  readonly duckDbType: string;
  /** In DuckDB's SQL, from the row number `i`. */
  readonly value: string;
  /** Aggregates of it that both engines spell alike. They keep no values, so that the format is what is timed. */
  readonly summary: string;
}

export interface Shape {
  readonly name: string;
  readonly columns: readonly SampleColumn[];
}

const { BIGINT, BOOLEAN, DATE, DOUBLE, INT, STRING, arrayOf, decimal, mapOf, rowOf, timestamp } = types;

function column(name: string, type: types.SqlType, duckDbType: string, value: string, summary: string): SampleColumn {
  return { name, type, duckDbType, value: `CAST(${value} AS ${duckDbType})`, summary };
}

const CITY = `['Zürich', 'Lagos', 'São Paulo', 'Osaka', 'Leeds'][1 + ${seeded(1, 5)}]`;
const ID = column("id", BIGINT, "BIGINT", "i", "SUM(id)");
const NOTE = column(
  "note",
  STRING,
  "VARCHAR",
  `'order ' || md5(CAST(i AS VARCHAR)) || ', "gift"'`,
  "SUM(CHAR_LENGTH(note))",
);
const ADDRESS = rowOf([
  { name: "city", type: STRING },
  { name: "zip", type: INT },
]);

const SHAPES: readonly Shape[] = [
  {
    name: "flat",
    columns: [
      ID,
      column("quantity", INT, "INTEGER", `nullif(${seeded(2, 20)}, 0)`, "SUM(quantity)"),
      column("city", STRING, "VARCHAR", CITY, "SUM(CHAR_LENGTH(city))"),
      NOTE,
      column(
        "price",
        decimal(12, 2),
        "DECIMAL(12, 2)",
        `${seeded(3, 10_000_000)} / 100`,
        "CAST(SUM(price) * 100 AS BIGINT)",
      ),
      column("score", DOUBLE, "DOUBLE", `${seeded(4, 1_000_000)} / 7`, "COUNT(*) FILTER (WHERE score > 1000.5)"),
      column("paid", BOOLEAN, "BOOLEAN", `${seeded(5, 2)}`, "COUNT(*) FILTER (WHERE paid)"),
      column(
        "due",
        DATE,
        "DATE",
        `DATE '2025-01-01' + CAST(${seeded(6, 900)} AS INTEGER)`,
        "SUM(EXTRACT(DAY FROM due))",
      ),
      column(
        "placed",
        timestamp(3),
        "TIMESTAMP",
        "epoch_ms(1735689600000 + i * 37)",
        "SUM(EXTRACT(MINUTE FROM placed))",
      ),
    ],
  },
  {
    name: "nested",
    columns: [
      ID,
      column(
        "tags",
        arrayOf(STRING),
        "VARCHAR[]",
        `['t' || ${seeded(7, 99)}, 'new', 'sale'][:1 + ${seeded(8, 3)}]`,
        "SUM(CHAR_LENGTH(tags[1]))",
      ),
      column(
        "address",
        ADDRESS,
        "STRUCT(city VARCHAR, zip INTEGER)",
        `(${CITY}, ${seeded(9, 9999)})`,
        "SUM(CHAR_LENGTH(address.city)), SUM(CAST(address.zip AS BIGINT))",
      ),
      column(
        "counts",
        mapOf(STRING, INT),
        "MAP(VARCHAR, INTEGER)",
        `MAP {'views': ${seeded(10, 99)}, 'clicks': 1}`,
        "SUM(counts['views'])",
      ),
    ],
  },
];

/** For a format that holds no whole row. */
const ONE_COLUMN: Shape = { name: "text", columns: [NOTE] };

/** Options that choose another way through a format's code. */
const VARIANTS: Readonly<Record<string, readonly Readonly<Record<string, string>>[]>> = {
  avro: [{ codec: "snappy" }, { codec: "deflate" }, { codec: "zstandard" }],
};

export interface Sample {
  /** Such as `avro with snappy, flat`. */
  readonly label: string;
  readonly name: string;
  readonly format: Format;
  /** Without the format's prefix. */
  readonly options: Readonly<Record<string, string>>;
  readonly shape: Shape;
}

export function samples(): Sample[] {
  return [...TABLE_FORMATS.keys()].flatMap((name) => {
    const whole = SHAPES.flatMap((shape) => sampleOf(name, shape, {}) ?? []);
    const plain = whole.length > 0 ? whole : [sampleOf(name, ONE_COLUMN, {})];
    const all = [...plain, ...(VARIANTS[name] ?? []).map((options) => sampleOf(name, SHAPES[0], options))];
    return all.map((sample) => {
      if (!sample) throw new Error(`The format '${name}' holds none of the benchmark's rows`);
      return sample;
    });
  });
}

/** Undefined if the format cannot hold such rows. */
function sampleOf(name: string, shape: Shape, options: Sample["options"]): Sample | undefined {
  try {
    const format = formatNamed(name, new OptionReader({ [`${name}.url`]: "http://registry.invalid" }), shape.columns);
    const label = `${[name, ...Object.values(options)].join(" with ")}, ${shape.name}`;
    return { label, name, format, options, shape };
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

export function declarationOf({ columns }: Shape): string {
  return columns.map(({ name, type }) => `${name} ${types.typeName(type)}`).join(", ");
}

/** A query with one row, which reads every column. */
export function summaryOf({ columns }: Shape, from: string): string {
  return `SELECT COUNT(*), ${columns.map(({ summary }) => summary).join(", ")} FROM ${from}`;
}

/** DuckDB's name for a format, or `json` if it lacks it. */
export function peerFormatOf({ name }: Sample): "csv" | "json" | "parquet" {
  return name === "csv" || name === "parquet" ? name : "json";
}

export function writingOptions(format: string): string {
  return `FORMAT ${format}${format === "csv" ? ", HEADER false" : ""}`;
}

/** How DuckDB reads some files, without having to find out what they hold. */
export function scanOf(format: string, { columns }: Shape, glob: string): string {
  if (format === "parquet") return `read_parquet(${quoted(glob)})`;
  const declared = `columns = {${columns.map(({ name, duckDbType }) => `${name}: '${duckDbType}'`).join(", ")}}`;
  const dialect =
    format === "csv" ? "header = false, auto_detect = false, escape = '\"'" : "format = 'newline_delimited'";
  return `read_${format}(${quoted(glob)}, ${declared}, ${dialect})`;
}

/** The path of a file of the rows, which DuckDB has written. */
export async function rowsFile(
  { folder, duckDb }: Setting,
  shape: Shape,
  rows: number,
  format: string,
): Promise<string> {
  const path = join(folder, `formats-${shape.name}-${rows}.${format}`);
  const values = shape.columns.map(({ name, value }) => `${value} AS ${name}`);
  await duckDb.generate(path, `SELECT ${values.join(", ")} FROM range(${rows}) AS numbers (i)`, writingOptions(format));
  return path;
}
