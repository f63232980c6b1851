/** Answers one connection's queries of `pg_catalog`, from a mirror of what its user may see at that moment. */
import type { Engine, Session } from "../../../runtime/engine.ts";
import { HeldRows } from "../statements/held-rows.ts";
import { postgresZoneOf } from "../statements/settings.ts";
import type { Outcome, Statement } from "../statements/statement.ts";
import type { Transaction } from "../statements/transaction.ts";
import type { ColumnDescription } from "../wire/backend.ts";
import { PostgresError } from "../wire/errors.ts";
import { FieldReader, int32, letter, listOf, message, uint16, valueField } from "../wire/fields.ts";
import type { Frame } from "../wire/frames.ts";
import type { Argument } from "../wire/frontend.ts";
import { errorOf, script } from "./backend.ts";
import type { Backends } from "./backends.ts";
import { FIRST_OID, identifier, literal, SETTING_NOTICE } from "./mirror.ts";

export interface Client {
  readonly caller: Engine;
  readonly session: Session;
  /** The name that it gave. */
  readonly user: string;
  readonly processId: number;
}

interface Query {
  readonly text: string;
  readonly oids: readonly number[];
}

const STATEMENT = "query";
const SYNC = message("S");
/** Parsing a query locks the tables that it reads. */
const MIRRORED_TABLES_READ = script(`SELECT FROM pg_catalog.pg_locks WHERE relation >= ${FIRST_OID}`);

export class Catalog {
  constructor(
    private readonly backends: Backends,
    private readonly client: Client,
    private readonly transaction: Transaction,
  ) {}

  /** Undefined for a query that reads a user's table, of which the mirror has no rows. */
  async prepare(text: string, oids: readonly number[], signal: AbortSignal): Promise<Statement | undefined> {
    const answers = await this.#ask({ text, oids }, [message("D", [letter("S"), STATEMENT])], signal);
    if (!answers) return undefined;
    const fieldsOf = (wanted: string): FieldReader =>
      new FieldReader((answers.find(({ tag }) => tag === wanted) as Frame).body);
    // Only a SELECT INTO, or a change inside WITH, returns no rows.
    if (!answers.some(({ tag }) => tag === "T"))
      throw new PostgresError("unsupported", "The catalog can only be read.");
    const [parameters, row] = [fieldsOf("t"), fieldsOf("T")];
    const query = { text, oids: parameters.list(() => parameters.int32() >>> 0) };
    const columns = row.list(() => readColumn(row));
    const run = async (args: readonly Argument[], signal: AbortSignal): Promise<Outcome> => ({
      tag: "SELECT",
      rows: new HeldRows(columns, (areBinary) => this.#rowsOf(query, args, areBinary, signal)),
    });
    return { parameterOids: query.oids, columns, run };
  }

  async #rowsOf(
    query: Query,
    args: readonly Argument[],
    areBinary: readonly boolean[],
    signal: AbortSignal,
  ): Promise<Buffer[]> {
    const formats = (flags: readonly boolean[]) => listOf(flags, (isBinary) => uint16(Number(isBinary)));
    const values = [
      ...formats(args.map(({ isBinary }) => isBinary)),
      ...listOf(args, ({ bytes }) => valueField(bytes)),
    ];
    const requests = [message("B", ["", STATEMENT, ...values, ...formats(areBinary)]), message("E", ["", int32(0)])];
    const answers = await this.#ask(query, requests, signal);
    if (!answers) throw new PostgresError("staleStatement", "The statement now names a table. Prepare it again.");
    for (const { sqlState, message } of answers.filter(({ tag }) => tag === "N").map(errorOf)) {
      if (sqlState !== SETTING_NOTICE) continue;
      const [name, value, isLocal]: [string | null, string | null, boolean | null] = JSON.parse(message);
      this.transaction[isLocal ? "setLocally" : "setLastingly"](String(name).toLowerCase(), value);
    }
    return answers.flatMap(({ tag, body }) => (tag === "D" ? message(tag, [body]) : []));
  }

  /** Parses the query and sends the requests, in a transaction that can only read and that is rolled back. */
  #ask({ text, oids }: Query, requests: readonly Buffer[], signal: AbortSignal): Promise<readonly Frame[] | undefined> {
    const { caller, session, user, processId } = this.client;
    return this.backends.use(JSON.stringify([caller.user, user]), user, signal, async (backend) => {
      await backend.show(await session.listing(signal));
      const begin = [
        "BEGIN READ ONLY",
        `SET LOCAL search_path = ${identifier(session.database)}`,
        `SET LOCAL timezone = ${literal(postgresZoneOf(session))}`,
        `SET LOCAL mtbin.process_id = ${processId}`,
        `SET LOCAL SESSION AUTHORIZATION ${identifier(user)}`,
      ];
      try {
        await backend.ask([script(begin.join(";"))]);
        await backend.ask([message("P", [STATEMENT, text, ...listOf(oids, int32)]), SYNC]);
        if ((await backend.ask([MIRRORED_TABLES_READ])).some(({ tag }) => tag === "D")) return undefined;
        return await backend.ask([...requests, SYNC]);
      } finally {
        await backend.ask([script("ROLLBACK; DEALLOCATE ALL")]);
      }
    });
  }
}

function readColumn(fields: FieldReader): ColumnDescription {
  const name = fields.text();
  // The table and the column that it comes from.
  fields.bytes(6);
  const [oid, bytes, modifier] = [fields.int32() >>> 0, (fields.uint16() << 16) >> 16, fields.int32(), fields.uint16()];
  return { name, oid, bytes, modifier };
}
