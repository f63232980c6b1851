/** A materialized table as plain Flink SQL: its settings, the DDL of its sources, views and sink, and one INSERT. */

import { UserError } from "../../../../core/errors.ts";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import type { NamedTable, Query } from "../../../../core/sql/ast/query.ts";
import { identifier, nameOf } from "../../../../core/sql/ast/synthetic.ts";
import { hintedOptions, pathTablesIn, rewriteTree } from "../../../../core/sql/ast/tree.ts";
import { parseQuery } from "../../../../core/sql/grammar/parser.ts";
import { printQuery } from "../../../../core/sql/print/printer.ts";
import { tableClauses } from "../../../../core/sql/print/tables.ts";
import { hintComment, lines, quoteString } from "../../../../core/sql/print/text.ts";
import { parsed } from "../../../../core/sql/print/unparsed.ts";
import { bareTypeName, quoteName } from "../../../../core/types/sql-type.ts";
import { formatValue } from "../../../../core/types/text.ts";
import type { PartitionSpec } from "../../../catalog/jobs/history.ts";
import {
  connectorTableOf,
  fullName,
  type MaterializedTable,
  type Table,
  type View,
} from "../../../catalog/objects/definitions.ts";
import type { ConnectorTable, Options } from "../../../connectors/connector/connector.ts";
import { hasConnector } from "../../../connectors/registry.ts";
import { resolveUserPath } from "../../../connectors/stores/paths.ts";
import { definitionOf } from "../../../ddl/materialized/definition.ts";
import { clausesOf, optionsOf } from "../../../ddl/tables/clauses.ts";
import { sinkTableOf, sourceOptionsOf } from "../../../options/connector-table.ts";
import { CONFIG_PREFIX, runsOnFlink } from "../../../options/engine.ts";
import { freshnessMs } from "../../../options/freshness.ts";
import { RETENTION_KEY } from "../../../options/retention.ts";
import { readSettings } from "../../../options/settings.ts";
import { Resolver, relationIdOf } from "../../../planner/resolver.ts";
import type { Host, Version } from "../../../services/remote-engine.ts";
import { isWholeTable, WHOLE_TABLE } from "../../full/partitions/scope.ts";
import { cannotRun, flinkSinkOptions, flinkSourceOptions, type Usage } from "./connector-options.ts";
import { checkPlan, inFlinkDialect, rowtimeError } from "./dialect.ts";
import { withFunctionsInlined } from "./functions.ts";
import { createCatalog, isPaimon, sinkHint, sourceHint } from "./paimon.ts";

export interface ScriptRequest extends Version, Pick<Usage, "resolvePath" | "isExport"> {
  /** The table's query, with every name qualified. */
  readonly query: Query;
  readonly resolver: Resolver;
  /** The partitions that a FULL run overwrites. By default it overwrites all. */
  readonly scope?: readonly PartitionSpec[];
  /** Whether the partitions of the scope that get no rows keep their old ones. */
  readonly keepsEmptied?: boolean;
  /** The consumer group of a Kafka source. By default, the one that it names. */
  groupOf?(relation: string, source: ConnectorTable): string;
  /** What is printed for a set of options, whose secrets it may fill in or mask. */
  spell?(options: Options): Options;
}

export interface Script {
  readonly settings: Options;
  /** Each comes after those that it reads. They all end with the session. */
  readonly objects: readonly {
    readonly kind: "TEMPORARY TABLE" | "TEMPORARY VIEW" | "CATALOG";
    readonly name: string;
    readonly create: string;
  }[];
  /** What has Flink plan the job. A Paimon table gets its new columns only when the job starts, so that leaves it out. */
  readonly explain: string;
  readonly insert: string;
}

/** mtbin sets these itself, and could not keep to one job from one checkpoint if they were set otherwise. */
const RESERVED_CONFIG =
  /^(?:\$internal\.|execution\.(?:target|attached|runtime-mode|state-recovery\.(?:path|claim-mode)|savepoint\.path|checkpointing\.(?:interval|num-retained|externalized-checkpoint-retention|savepoint-dir))$|table\.(?:dml-sync|local-time-zone)$)/;

/** Throws a UserError that names whatever Flink cannot run. */
export function scriptOf(request: ScriptRequest): Script {
  const { table, program, resolvePath, isExport, spell = (options) => options } = request;
  const { mode, followsConsumers } = table.materialization;
  if (!hasConnector(table.options)) {
    throw cannotRun(
      `'${table.name[2]}' with no sink`,
      "Create it in a Paimon catalog, or give it a 'connector': Kafka, or files on a shared path.",
    );
  }
  if (followsConsumers) throw cannotRun("FRESHNESS = DOWNSTREAM", "Give an interval.");
  if (RETENTION_KEY in table.options) throw cannotRun(`the option '${RETENTION_KEY}', which is for stored rows`);
  const inputs = new Inputs(request);
  const query = inputs.declareFor(request.query);
  checkPlan(program.plan);
  const columns = table.schema.columns.filter(({ kind }) => kind === "physical");
  const select = lines(
    `SELECT ${columns.map(({ name }) => quoteName(name)).join(", ")}`,
    `FROM (${query})`,
    scopeClause(request),
  );
  const into = `INSERT ${mode === "FULL" ? "OVERWRITE" : "INTO"} ${fullName(table.name)}`;
  const settings = spell(settingsOf(table));
  if (isPaimon(table)) {
    inputs.declareCatalogOf(table);
    const replacesAll = !request.keepsEmptied && isWholeTable(request.scope ?? WHOLE_TABLE);
    const insert = lines(`${into} ${hintComment(sinkHint(request, replacesAll))}`, select);
    return { settings, objects: [...inputs.objects.values()], insert, explain: `EXPLAIN ${select}` };
  }
  const sink = { ...table, schema: { columns, primaryKey: table.schema.primaryKey } };
  const options = flinkSinkOptions(
    sinkTableOf(table),
    { mode, resolvePath, isExport },
    table.id,
    checkpointMsOf(table),
  );
  const insert = lines(into, select);
  return {
    settings,
    objects: [...inputs.objects.values(), tableObject(sink, spell(options), request.resolver)],
    insert,
    explain: `EXPLAIN ${insert}`,
  };
}

/** The script of a version, over the catalog as it is now. */
export function currentScript(
  { catalog, machine }: Host,
  { table, program }: Version,
  more: Partial<ScriptRequest> = {},
): Script {
  const resolvePath = (path: string): string => resolveUserPath(path, machine.paths, machine.disk);
  return scriptOf({
    table,
    program,
    query: parsed(definitionOf(table).query),
    resolver: Resolver.over(catalog),
    resolvePath,
    ...more,
  });
}

/** The tables and views that a query reads, through views too. */
class Inputs {
  /** A table is filed under its relation id, a view under its own id, and a catalog under its name. */
  readonly objects = new Map<string, Script["objects"][number]>();
  readonly #names = new Map<string, Table["name"]>();

  constructor(private readonly request: ScriptRequest) {}

  /** Declares what the query reads, and returns its text. */
  declareFor(query: Query): string {
    // A shorter name is one that WITH has given.
    const isInput = (node: NamedTable): boolean => node.kind === "table" && node.name.parts.length === 3;
    const [byPath] = pathTablesIn(query);
    if (byPath) throw cannotRun(`the path '${byPath.files.path}' in FROM`, "Declare its files with CREATE TABLE.");
    const inlined = withFunctionsInlined(query, this.request.resolver);
    return printQuery(
      inFlinkDialect(rewriteTree(inlined, (node: NamedTable) => (isInput(node) ? this.#declare(node) : node))),
    );
  }

  declareCatalogOf(table: Table): void {
    const { spell = (options) => options } = this.request;
    const name = quoteName(table.name[0]);
    this.objects.set(name, { kind: "CATALOG", name, create: createCatalog(table, this.#usage, spell) });
  }

  get #usage(): Usage {
    const { table, resolvePath } = this.request;
    return { mode: table.materialization.mode, resolvePath };
  }

  #declare(node: NamedTable): NamedTable {
    const { resolver } = this.request;
    const object = resolver.require(resolver.qualify(node.name.parts.map(({ name }) => name))) as Table | View;
    if (object.kind === "view") {
      const [name, query] = [fullName(object.name), this.declareFor(parseQuery(object.query))];
      const columns = object.columnNames.length > 0 ? ` (${object.columnNames.map(quoteName).join(", ")})` : "";
      this.objects.set(object.id, {
        kind: "TEMPORARY VIEW",
        name,
        create: `CREATE TEMPORARY VIEW ${name}${columns}\nAS ${query}`,
      });
      return node;
    }
    const hints = optionsOf(hintedOptions(node.hints));
    const relation = relationIdOf(object.id, hints);
    const source = this.#sourceOf(object, relation, hints);
    const otherHints = node.hints.filter((hint) => hint.name !== "OPTIONS");
    if (isPaimon(object)) {
      this.declareCatalogOf(object);
      return { ...node, hints: [...otherHints, ...sourceHint(source, this.#usage)] };
    }
    const { groupOf, spell = (options) => options } = this.request;
    const options = spell(flinkSourceOptions(source, this.#usage, groupOf?.(relation, source)));
    // A read with a hint gets a table of its own, whose options are translated like any other's.
    const [catalog, database, own] = object.name;
    const name = this.#names.getOrInsert(
      relation,
      relation === object.id ? object.name : [catalog, database, `${own}$${this.#names.size}`],
    );
    // A column that the source has gained since would change the job's graph, which its savepoint must fit.
    const planned = this.request.program.sources[relation];
    const { schema } = planned?.kind === "connector" ? planned.table : object;
    this.objects.set(relation, tableObject({ ...object, name, schema }, options, resolver));
    if (relation === object.id) return node;
    const alias = node.alias ?? { name: identifier(own), columns: [], span: node.span };
    return { ...node, name: nameOf(name), alias, hints: otherHints };
  }

  #sourceOf(source: Table, relation: string, hints: Options): ConnectorTable {
    const { table, program, isExport } = this.request;
    const { mode, startMs } = table.materialization;
    const name = source.name[2];
    if (source.layout && !runsOnFlink(source) && !(isExport && hasConnector(source.options))) {
      throw cannotRun(
        `a query of '${name}', which is stored by mtbin`,
        "It can read Kafka, Paimon, files on a shared path, and its own tables.",
      );
    }
    if (mode === "CONTINUOUS" && source.materialization?.mode === "FULL") {
      throw cannotRun(`a CONTINUOUS query of '${name}', whose files are overwritten`, "Use FULL mode.");
    }
    const isFiles = source.options.connector === "filesystem" || isPaimon(source);
    if (startMs !== null && isFiles) throw cannotRun(`a START_MODE over the files of '${name}'`, "Filter by a column.");
    if (source.schema.columns.some((column) => column.kind === "metadata" && column.key === ROWTIME))
      throw rowtimeError();
    const planned = program.sources[relation];
    const options = { ...sourceOptionsOf(source), ...(planned?.kind === "connector" ? planned.hints : hints) };
    return { ...connectorTableOf(source), options };
  }
}

/** Comments are left out, so that a new one restarts no job. Flink's connectors take no DISTRIBUTED clause. */
function tableObject(table: Table, options: Options, resolver: Resolver): Script["objects"][number] {
  const columns = table.schema.columns.map((column) => ({ ...column, comment: undefined }));
  const partitionBy = options.connector === "filesystem" ? table.partitionBy : [];
  const plain = {
    ...table,
    schema: { ...table.schema, columns },
    partitionBy,
    options,
    comment: null,
    distribution: null,
  };
  const name = fullName(table.name);
  return {
    kind: "TEMPORARY TABLE",
    name,
    create: `CREATE TEMPORARY TABLE ${name}${tableClauses(inFlinkDialect(withFunctionsInlined(clausesOf(plain), resolver)))}`,
  };
}

function checkpointMsOf({ materialization }: MaterializedTable): number {
  return readSettings(materialization.settings).commitIntervalMs ?? freshnessMs(materialization.freshness);
}

function settingsOf(table: MaterializedTable): Options {
  const { name, options, materialization } = table;
  const { timeZone, stateTtlMs, idleTimeoutMs } = readSettings(materialization.settings);
  const streaming = {
    "execution.runtime-mode": "streaming",
    "execution.checkpointing.interval": `${checkpointMsOf(table)} ms`,
    "table.exec.state.ttl": `${stateTtlMs} ms`,
    "table.exec.source.idle-timeout": `${idleTimeoutMs ?? 0} ms`,
  };
  return {
    "pipeline.name": `Materialized_table_${fullName(name)}`,
    "table.local-time-zone": /^[+-]/.test(timeZone) ? `GMT${timeZone}` : timeZone,
    ...(materialization.mode === "FULL" ? { "execution.runtime-mode": "batch" } : streaming),
    // Paimon's sink refuses the operator that Flink would put before it.
    ...(isPaimon(table) && { "table.exec.sink.upsert-materialize": "NONE" }),
    ...configOf(options),
  };
}

/** The entries of Flink's configuration that the options hold. */
function configOf(options: Options): Options {
  const entries = Object.entries(options)
    .filter(([key]) => key.startsWith(CONFIG_PREFIX))
    .map(([key, value]) => [key.slice(CONFIG_PREFIX.length), value]);
  const [reserved] = entries.find(([key]) => RESERVED_CONFIG.test(key)) ?? [];
  if (reserved) throw new UserError(`The option '${CONFIG_PREFIX}${reserved}' cannot be set, as mtbin decides it.`);
  return Object.fromEntries(entries);
}

function scopeClause({ table, program, scope = WHOLE_TABLE }: ScriptRequest): string {
  if (isWholeTable(scope)) return "";
  const term = ([column, value]: PartitionSpec[number]): string => {
    const [{ type }] = table.layout.fields.filter(({ name }) => name === column);
    if (value === null) return `${quoteName(column)} IS NULL`;
    const text = quoteString(formatValue(value, type, program.timeZone));
    return `${quoteName(column)} = CAST(${text} AS ${bareTypeName(type)})`;
  };
  return `WHERE ${scope.map((spec) => `(${spec.map(term).join(" AND ")})`).join(" OR ")}`;
}
