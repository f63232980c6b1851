/**
 * `examples.marketplace`: Confluent Cloud's sample tables, on `datagen`. They are in every mtbin without being
 * recorded, cannot be changed, and are not listed among the catalogs.
 */
import { DOUBLE, INT, notNull, type SqlType, STRING } from "../../../core/types/sql-type.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { Namespace, Table } from "./definitions.ts";

export const SAMPLE_CATALOG = "examples";
export const SAMPLE_DATABASE = "marketplace";
export const SAMPLE_NAMESPACE: Namespace = {
  options: { type: "generic_in_memory", "default-database": SAMPLE_DATABASE },
};

const ROWS_PER_SECOND = "50";

type Sample = readonly [type: SqlType, options: Options];

const between = (type: SqlType, min: number, max: number): Sample => [type, { min: String(min), max: String(max) }];
const oneOf = (values: readonly string[]): Sample => [STRING, { values: values.join(";") }];
const pairs = (firsts: string, glue: string, seconds: string): string[] =>
  firsts.split(",").flatMap((first) => seconds.split(",").map((second) => first + glue + second));
const numbers = (first: number, count: number): string[] =>
  Array.from({ length: count }, (_, index) => String(first + index));

const RANDOM_ID: Sample = [STRING, { length: "32" }];
const CUSTOMER_ID = between(INT, 3000, 3250);
const PRODUCT_ID = oneOf(numbers(1000, 500));
const NAMES = pairs("Ada,Bruno,Chen,Dara,Emil,Farah,Goran,Hana", " ", "Adeyemi,Berg,Costa,Dubois,Ito,Khan,Novak,Silva");

function sampleTable(name: string, samples: Readonly<Record<string, Sample>>, key?: string): Table {
  const columns = Object.entries(samples);
  const generators = columns.flatMap(([column, [, options]]) =>
    Object.entries(options).map(([option, value]) => [`fields.${column}.${option}`, value]),
  );
  return {
    kind: "table",
    id: `sample-${name}`,
    name: [SAMPLE_CATALOG, SAMPLE_DATABASE, name],
    comment: null,
    dependencies: [],
    schema: {
      columns: columns.map(([column, [type]]) => ({ kind: "physical", name: column, type: notNull(type) })),
      ...(key && { primaryKey: { name: `PK_${key}`, columns: [key] } }),
    },
    partitionBy: [],
    distribution: null,
    options: { connector: "datagen", "rows-per-second": ROWS_PER_SECOND, ...Object.fromEntries(generators) },
    layout: null,
    materialization: null,
  };
}

export const SAMPLE_TABLES: readonly Table[] = [
  sampleTable("clicks", {
    click_id: RANDOM_ID,
    user_id: between(INT, 3000, 5000),
    url: oneOf(numbers(1000, 50).map((id) => `https://shop.example/product/${id}`)),
    user_agent: oneOf(pairs("Firefox/140,Chrome/138,Safari/18", " ", "(Linux),(Windows),(Macintosh),(Android)")),
    view_time: between(INT, 10, 120),
  }),
  sampleTable(
    "customers",
    {
      customer_id: CUSTOMER_ID,
      name: oneOf(NAMES),
      address: oneOf(pairs("3,17,42,108,256", " ", "Mill Lane,Harbour Road,Elm Street,Station Square")),
      postcode: oneOf(numbers(10_100, 90)),
      city: oneOf(["Accra", "Bergen", "Cork", "Da Nang", "Graz", "Kyoto", "Lima", "Perth", "Porto", "Tucson"]),
      email: oneOf(NAMES.map((name) => `${name.toLowerCase().replace(" ", ".")}@mail.example`)),
    },
    "customer_id",
  ),
  sampleTable("orders", {
    order_id: RANDOM_ID,
    customer_id: CUSTOMER_ID,
    product_id: PRODUCT_ID,
    price: between(DOUBLE, 10, 100),
  }),
  sampleTable(
    "products",
    {
      product_id: PRODUCT_ID,
      name: oneOf(pairs("Oak,Steel,Linen,Glass,Copper", " ", "Lamp,Chair,Clock,Bottle,Bag,Shelf")),
      brand: oneOf(["Alder", "Brightline", "Corvid", "Dunmore", "Evenfall"]),
      vendor: oneOf(["Harbour Goods", "Northway", "Plain Supply", "Tern Trading"]),
      department: oneOf(["Garden", "Home", "Kitchen", "Office", "Outdoors", "Travel"]),
    },
    "product_id",
  ),
];
