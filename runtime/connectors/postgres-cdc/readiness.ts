/** What CREATE checks of a server before it follows tables there. Each error says what is missing, and how to mend it. */

import { UserError } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { serverName } from "../database/address.ts";
import type { Connection } from "../database/connection.ts";
import { jsonRows } from "../database/postgres-catalog.ts";
import { postgresName } from "../database/quoting.ts";
import { ReplicationConnection } from "./replication-connection.ts";
import type { SlotSettings } from "./settings.ts";
import { publishing, readSlotState, slotProblem } from "./slot.ts";
import { type SourceTable, sourceNameOf } from "./source-tables.ts";

/** The first that can publish a partitioned table. */
const OLDEST_VERSION = 13;

interface Server {
  readonly version: number;
  readonly walLevel: string;
  readonly freeSlots: number;
  readonly mayCreate: boolean;
}

async function readServer(connection: Connection): Promise<Server> {
  const [server] = await jsonRows<Server>(
    connection,
    `SELECT pg_catalog.current_setting('server_version_num')::int / 10000 AS version,
       pg_catalog.current_setting('wal_level') AS "walLevel",
       pg_catalog.current_setting('max_replication_slots')::int
         - (SELECT pg_catalog.count(*) FROM pg_catalog.pg_replication_slots WHERE NOT temporary) AS "freeSlots",
       pg_catalog.has_database_privilege(pg_catalog.current_database(), 'CREATE') AS "mayCreate"`,
  );
  return server;
}

/** `isFollowed` says whether mtbin follows the slot already. */
export async function checkServer(
  connection: Connection,
  settings: SlotSettings,
  machine: Machine,
  isFollowed: boolean,
  warn: (warning: string) => void,
): Promise<void> {
  const where = serverName(settings.address);
  const { version, walLevel, freeSlots } = await readServer(connection);
  if (version < OLDEST_VERSION)
    throw new UserError(`${where} has version ${version}, and mtbin follows ${OLDEST_VERSION} or later.`);
  if (walLevel !== "logical") {
    throw new UserError(
      `${where} has wal_level = ${walLevel}, and following it needs logical. Run there: ALTER SYSTEM SET wal_level = logical; and restart it.`,
    );
  }
  await (await ReplicationConnection.open(settings.address, machine)).close();
  const state = await readSlotState(connection, settings);
  const problem = slotProblem(state, settings);
  if (problem) throw new UserError(problem);
  if (state.slot?.isActive && !isFollowed) {
    throw new UserError(
      `The slot '${settings.slot}' of ${where} is in use. Choose another 'slot.name', or to share it with tables here, give their 'hostname'.`,
    );
  }
  if (state.slot && !isFollowed)
    warn(`The slot '${settings.slot}' exists already. mtbin takes it over, so nothing else can go on from it.`);
  if (freeSlots < (state.slot ? 1 : 2)) {
    throw new UserError(
      `${where} has too few free replication slots: mtbin needs one to keep, and one during a snapshot. ` +
        "Raise max_replication_slots and restart it, or drop a slot that nothing uses.",
    );
  }
}

/** Postgres lets only a table's owner publish it. */
export async function checkPublishable(
  connection: Connection,
  settings: SlotSettings,
  tables: readonly SourceTable[],
): Promise<void> {
  const missing = tables.filter(({ publishedAs }) => publishedAs === null);
  if (missing.length === 0) return;
  const state = await readSlotState(connection, settings);
  const foreign = missing.find(({ isOwned }) => !isOwned);
  const lack = foreign
    ? `does not own ${sourceNameOf(foreign)}`
    : state.publication
      ? !state.publication.isOwned && `does not own the publication '${settings.publication}'`
      : !(await readServer(connection)).mayCreate && "has no CREATE privilege on the database";
  if (!lack) return;
  throw new UserError(
    `The user ${postgresName(settings.address.username)} ${lack}, and so cannot publish its changes. ` +
      `Have an owner run there: ${publishing(state, settings, missing)}`,
  );
}
