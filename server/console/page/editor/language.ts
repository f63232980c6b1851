/** Colours for Flink SQL. The server knows the grammar: it completes, and finds the mistakes. */
import { SQLDialect } from "@codemirror/lang-sql";
import { tagHighlighter, tags } from "@lezer/highlight";

const KEYWORDS = `add all alter and apply array as asc begin between by cascade case cast catalog catalogs columns comment
  constraint continuous create cross current database databases day delete desc describe distinct distributed downstream drop
  else end enforced except execute exists explain false filter flush for freshness from full function functions grant group
  having hour if in inner insert intersect interval into is job jobs join key lateral left like limit materialized metadata
  minute modify not null of offset on or order outer over overwrite partition partitioned preceding primary range rebuild
  refresh refresh_mode rename reset resume revoke right rows second select set show start_mode statement stop suspend
  system_time table tables temporary then to true unbounded union unnest update use using values view views virtual watch watermark
  when where window with`;
const TYPES = `bigint binary boolean bytes char date decimal double float int integer map multiset numeric row smallint string
  time timestamp timestamp_ltz tinyint varbinary varchar`;

const spaced = (words: string): string => words.replace(/\s+/g, " ");

export const flinkSql = SQLDialect.define({
  keywords: spaced(KEYWORDS),
  types: spaced(TYPES),
  identifierQuotes: "`",
  slashComments: true,
}).language;

export const highlighter = tagHighlighter([
  { tag: [tags.keyword, tags.null, tags.bool], class: "sql-keyword" },
  { tag: tags.typeName, class: "sql-type" },
  { tag: tags.special(tags.string), class: "sql-name" },
  { tag: tags.string, class: "sql-string" },
  { tag: tags.number, class: "sql-number" },
  { tag: tags.comment, class: "sql-comment" },
]);
