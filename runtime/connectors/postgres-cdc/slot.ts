/** A replication slot and its publication on the server: what state they are in, and making and removing them. */

import { type Lsn, parseLsn } from "../../../core/formats/postgres/lsn.ts";
import { serverName } from "../database/address.ts";
import { type Connection, StatementError } from "../database/connection.ts";
import { jsonRows } from "../database/postgres-catalog.ts";
import { postgresName, postgresText } from "../database/quoting.ts";
import type { SlotSettings } from "./settings.ts";
import { rowSourceOf, type SourceTable } from "./source-tables.ts";

/** How far mtbin has committed what a slot sent, and by what it knows the same history again. */
export interface SlotPosition {
  /** The tables hold every transaction that committed before this. */
  readonly lsn: Lsn;
  /** The last of them that the slot sent. A server that has been restored does not send it again. */
  readonly last?: { readonly lsn: Lsn; readonly time: bigint };
  /** Of the database. It differs in one that was made from a dump. */
  readonly databaseOid: number;
  readonly publicationOid: number;
}

export interface SlotState {
  readonly databaseOid: number;
  /** The end of the WAL that is on disk. */
  readonly flushedLsn: Lsn;
  /** Null if there is none of this name. */
  readonly slot: {
    /** Whether it is for pgoutput and this database. */
    readonly isSuitable: boolean;
    readonly isActive: boolean;
    /** Null if the server has removed WAL that it needs. */
    readonly confirmedLsn: Lsn | null;
  } | null;
  readonly publication: {
    readonly oid: number;
    readonly isOwned: boolean;
    /** Whether mtbin made it, for this slot alone. */
    readonly isOurs: boolean;
    readonly hasAllChanges: boolean;
    /** Those that were added by name. */
    readonly tables: readonly { readonly oid: number; readonly name: string }[];
  } | null;
}

const OBJECT_IN_USE = "55006";
const LONGEST_PAUSE_MS = 1000;

const FLUSHED_LSN =
  "CASE WHEN pg_catalog.pg_is_in_recovery() THEN pg_catalog.pg_last_wal_replay_lsn() ELSE pg_catalog.pg_current_wal_flush_lsn() END";

function commentOf({ slot }: SlotSettings): string {
  return `Kept by mtbin for the slot ${slot}`;
}

export async function readSlotState(connection: Connection, settings: SlotSettings): Promise<SlotState> {
  type Row = Omit<SlotState, "flushedLsn"> & { flushed: string; confirmed: string | null };
  const [{ flushed, confirmed, slot, ...state }] = await jsonRows<Row>(
    connection,
    `SELECT d.oid::int8 AS "databaseOid", ${FLUSHED_LSN} AS flushed,
       CASE WHEN s.wal_status <> 'lost' THEN s.confirmed_flush_lsn END AS confirmed,
       CASE WHEN s.slot_name IS NOT NULL THEN pg_catalog.json_build_object(
         'isSuitable', COALESCE(s.plugin = 'pgoutput' AND s.datoid = d.oid, false), 'isActive', s.active) END AS slot,
       CASE WHEN p.oid IS NOT NULL THEN pg_catalog.json_build_object(
         'oid', p.oid::int8, 'isOwned', pg_catalog.pg_has_role(p.pubowner, 'USAGE'),
         'isOurs', COALESCE(pg_catalog.obj_description(p.oid, 'pg_publication') = ${postgresText(commentOf(settings))}, false)
           AND ${!settings.isPublicationNamed},
         'hasAllChanges', p.pubinsert AND p.pubupdate AND p.pubdelete AND p.pubtruncate,
         'tables', ARRAY(SELECT pg_catalog.json_build_object('oid', prrelid::int8, 'name', prrelid::regclass::text)
                         FROM pg_catalog.pg_publication_rel WHERE prpubid = p.oid)) END AS publication
     FROM pg_catalog.pg_database d
     LEFT JOIN pg_catalog.pg_replication_slots s ON s.slot_name = ${postgresText(settings.slot)}
     LEFT JOIN pg_catalog.pg_publication p ON p.pubname = ${postgresText(settings.publication)}
     WHERE d.datname = pg_catalog.current_database()`,
  );
  const confirmedLsn = confirmed === null ? null : parseLsn(confirmed);
  return { ...state, flushedLsn: parseLsn(flushed), slot: slot && { ...slot, confirmedLsn } };
}

/** For a job that is not reading the slot. If another is, neither the slot nor its publication may be touched. */
export function readFreeSlotState(connection: Connection, settings: SlotSettings): Promise<SlotState> {
  return onceFree(async () => {
    const state = await readSlotState(connection, settings);
    if (!state.slot?.isActive || !state.slot.isSuitable) return state;
    throw new StatementError(
      `The slot '${settings.slot}' of ${serverName(settings.address)} is in use, perhaps by a copy of this data directory. ` +
        "Stop its other reader, or set another 'slot.name' here.",
      OBJECT_IN_USE,
    );
  });
}

/** Why the slot cannot give all that came after the position. */
export function whyLost({ slot, publication, ...server }: SlotState, position: SlotPosition): string | undefined {
  if (server.databaseOid !== position.databaseOid || server.flushedLsn < position.lsn) return RESTORED;
  if (!slot?.isSuitable) return "the slot is gone";
  if (slot.confirmedLsn === null) return "Postgres has removed WAL that the slot needed";
  if (slot.confirmedLsn > position.lsn) return "the slot is past what mtbin has committed";
  return publication?.oid === position.publicationOid && publication.hasAllChanges
    ? undefined
    : "the publication has changed";
}

export const RESTORED = "the database has been restored";

/** A sentence on why the slot or the publication that the settings name cannot be used. */
export function slotProblem({ slot, publication }: SlotState, settings: SlotSettings): string | undefined {
  if (slot && !slot.isSuitable) {
    const where = serverName(settings.address);
    return `The slot '${settings.slot}' of ${where} is for another database or plug-in than pgoutput. Choose another 'slot.name'.`;
  }
  if (!publication || publication.hasAllChanges) return undefined;
  const mend = `ALTER PUBLICATION ${postgresName(settings.publication)} SET (publish = 'insert, update, delete, truncate')`;
  return `The publication '${settings.publication}' leaves out some kinds of change. Run there: ${mend}`;
}

/** The statement that adds these tables to the publication, or makes it with them. */
export function publishing(state: SlotState, { publication }: SlotSettings, tables: readonly SourceTable[]): string {
  const list = [...new Set(tables.map(rowSourceOf))].join(", ");
  if (state.publication) return `ALTER PUBLICATION ${postgresName(publication)} ADD TABLE ${list}`;
  return `CREATE PUBLICATION ${postgresName(publication)}${list && ` FOR TABLE ${list}`}`;
}

/** Afterwards the publication exists, and has these tables. */
export async function publish(
  connection: Connection,
  settings: SlotSettings,
  tables: readonly SourceTable[],
): Promise<void> {
  const state = await readSlotState(connection, settings);
  const missing = tables.filter(({ publishedAs }) => publishedAs === null);
  if (state.publication && missing.length === 0) return;
  const comment = `COMMENT ON PUBLICATION ${postgresName(settings.publication)} IS ${postgresText(commentOf(settings))}`;
  await connection.run([publishing(state, settings, missing), ...(state.publication ? [] : [comment])].join("; "));
}

/** Takes all other tables out of a publication that mtbin made. It waits for no lock, and can be tried again. */
export async function unpublishOthers(
  connection: Connection,
  settings: SlotSettings,
  { publication }: SlotState,
  kept: readonly SourceTable[],
): Promise<void> {
  const oids = new Set(kept.map(({ oid }) => oid));
  const others = publication?.isOurs ? publication.tables.filter(({ oid }) => !oids.has(oid)) : [];
  if (others.length === 0) return;
  const list = others.map(({ name }) => `ONLY ${name}`).join(", ");
  await connection.run(
    `SET LOCAL lock_timeout = 1; ALTER PUBLICATION ${postgresName(settings.publication)} DROP TABLE ${list}`,
  );
}

/** A slot's last reader takes a moment to notice that its client has gone, so work on the slot is tried a few times. */
export async function onceFree<T>(work: () => Promise<T>): Promise<T> {
  for (let pauseMs = 10; ; pauseMs *= 2) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof StatementError && error.code === OBJECT_IN_USE) || pauseMs > LONGEST_PAUSE_MS) throw error;
      await Bun.sleep(pauseMs);
    }
  }
}

export async function dropSlot(connection: Connection, { slot }: SlotSettings): Promise<void> {
  await onceFree(() =>
    connection.run(
      `SELECT pg_catalog.pg_drop_replication_slot(slot_name) FROM pg_catalog.pg_replication_slots
     WHERE slot_name = ${postgresText(slot)} AND database = pg_catalog.current_database() AND plugin = 'pgoutput'`,
    ),
  );
}

/** Drops the slot, and the publication if mtbin made it. A slot that is past our position has since become another's. */
export async function releaseSlot(
  connection: Connection,
  settings: SlotSettings,
  position: SlotPosition | undefined,
): Promise<void> {
  const { slot, publication } = await readSlotState(connection, settings);
  if (position && (slot?.confirmedLsn ?? 0n) > position.lsn) return;
  await dropSlot(connection, settings);
  if (publication?.isOurs) await connection.run(`DROP PUBLICATION ${postgresName(settings.publication)}`);
}

/**
 * A place in the WAL that the slot will reach, after every transaction that has committed. One that did not wait for
 * the disk may not be there yet, so an empty message is then committed behind it.
 */
export async function presentLsn(connection: Connection): Promise<Lsn> {
  const [[lsn]] = await connection.rows(
    `SET LOCAL synchronous_commit = local;
     SELECT CASE WHEN pg_catalog.pg_is_in_recovery() THEN pg_catalog.pg_last_wal_replay_lsn()
       WHEN pg_catalog.pg_current_wal_insert_lsn() = flushed THEN flushed
       ELSE pg_catalog.pg_logical_emit_message(true, 'mtbin', '') END FROM (SELECT ${FLUSHED_LSN} AS flushed) wal`,
  );
  return parseLsn(lsn as string);
}
