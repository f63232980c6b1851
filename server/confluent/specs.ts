/**
 * A table's `spec`, to and from its definition.
 *
 * Terraform compares what it reads with what it sent, letter for letter, and mtbin keeps a query expanded. So the members
 * that a client has sent are the table's note, and are shown in the place of mtbin's own spelling until SQL changes the
 * table. A member that comes back as it was shown is no change, which also keeps a masked secret from being stored.
 */
import {
  masked,
  scriptWithoutSecrets,
  type TableParts,
  type TableRequest,
  type TableResource,
  TIME_ZONE_KEY,
} from "../../runtime/engine.ts";
import { columnOf, tableColumnOf } from "./columns.ts";
import type { Spec } from "./schemas.ts";

type Name = TableResource["name"];

/** The members that say what the table is. The note has them only for as long as that holds. */
const DEFINING = ["query", "columns", "watermark", "constraints"] as const;
/** They name things in Confluent's cloud. */
const WITHOUT_EFFECT = ["compute_pool_id", "principal"] as const;
const IMMUTABLE = ["distribution", "session_options"] as const;

const [CATALOG_KEY, DATABASE_KEY] = ["sql.current-catalog", "sql.current-database"];
/** Confluent's names for Flink's settings. */
const SETTING_KEYS: ReadonlyMap<string, string> = new Map([
  ["sql.local-time-zone", TIME_ZONE_KEY],
  ["sql.state-ttl", "table.exec.state.ttl"],
  ["sql.tables.scan.idle-timeout", "table.exec.source.idle-timeout"],
]);

export function specOf(table: TableResource): Spec {
  const { query, columns = [], watermark, primaryKey, distribution, options } = table.parts;
  return {
    kafka_cluster_id: table.name[1],
    compute_pool_id: "default",
    principal: table.owner ?? "admin",
    query,
    stopped: table.isSuspended,
    table_options: options,
    session_options: {},
    columns: columns.map(columnOf),
    ...(watermark && { watermark }),
    constraints: primaryKey
      ? [{ ...primaryKey, columns: [...primaryKey.columns], type: "PRIMARY_KEY", enforced: false }]
      : [],
    ...(distribution && {
      distribution: {
        kind: distribution.algorithm ?? "HASH",
        keys: [...distribution.columns],
        bucket_count: distribution.buckets ?? undefined,
      },
    }),
    ...notedOf(table),
  };
}

export function creationOf(name: Name, spec: Spec): { request: TableRequest; settings: Record<string, string> } {
  const { distribution: buckets, session_options: session = {} } = spec;
  const distribution = buckets && {
    algorithm: buckets.kind,
    columns: buckets.keys ?? [],
    buckets: buckets.bucket_count ?? null,
  };
  const settings = Object.entries(session).filter(([key]) => key !== CATALOG_KEY && key !== DATABASE_KEY);
  const shownSession = Object.fromEntries(Object.entries(session).map(([key, value]) => [key, masked(key, value)]));
  const noted = { ...only(spec, [...DEFINING, ...WITHOUT_EFFECT]), session_options: shownSession };
  return {
    request: requestOf(name, { ...partsOf(spec), distribution }, noted, spec.stopped),
    settings: Object.fromEntries(settings.map(([key, value]) => [SETTING_KEYS.get(key) ?? key, value])),
  };
}

/** A member that is left out stays. But a client that sends back a whole resource removes the watermark in that way. */
export function updateOf(table: TableResource, spec: Spec, isWhole: boolean): TableRequest {
  const shown = specOf(table);
  const given = isWhole && shown.watermark ? { watermark: null, ...spec } : spec;
  const keys = [...DEFINING, ...WITHOUT_EFFECT, "table_options"] as const;
  const changed = only(
    given,
    keys.filter((key) => !Bun.deepEquals(given[key], shown[key])),
  );
  const noted = { ...notedOf(table), ...only(changed, [...DEFINING, ...WITHOUT_EFFECT]) };
  // The columns that were sent must fit a new query. Of those that SQL has declared, the ones that fit are kept.
  const columns = changed.query === undefined ? changed.columns : noted.columns;
  return requestOf(table.name, partsOf({ ...changed, columns }), noted, spec.stopped);
}

/** `shown` is the spec that the table had, unless it is being created. */
export function warningsOn(spec: Spec, shown?: Spec): string[] {
  const isGiven = (key: keyof Spec): boolean => Boolean(spec[key]) && !Bun.deepEquals(spec[key], shown?.[key]);
  return [
    ...WITHOUT_EFFECT.filter(isGiven).map(
      (key) => `'${key}' has no effect here: the table runs in this server, with its owner's rights.`,
    ),
    ...(shown ? IMMUTABLE : []).filter(isGiven).map((key) => `'${key}' stays as it was when the table was created.`),
  ];
}

function requestOf(name: Name, parts: TableParts, noted: Spec, isSuspended: boolean | undefined): TableRequest {
  const { [CATALOG_KEY]: catalog = name[0], [DATABASE_KEY]: database = name[1] } = noted.session_options ?? {};
  const query = noted.query && scriptWithoutSecrets(noted.query);
  const note = JSON.stringify({ ...noted, query, watermark: noted.watermark ?? undefined });
  return { parts, isSuspended, note, scope: [catalog, database] };
}

function partsOf({ query, columns, watermark, constraints, table_options: options }: Spec): TableParts {
  return {
    query,
    columns: columns?.map(tableColumnOf),
    watermark,
    primaryKey: constraints && (constraints[0] ?? null),
    options,
  };
}

function notedOf({ note }: TableResource): Spec {
  const noted: Spec = note ? JSON.parse(note.text) : {};
  return note?.isCurrent ? noted : only(noted, [...WITHOUT_EFFECT, "session_options"]);
}

function only(spec: Spec, keys: readonly (keyof Spec)[]): Spec {
  return Object.fromEntries(keys.flatMap((key) => (spec[key] === undefined ? [] : [[key, spec[key]]])));
}
