/** Runs the statements of `commands.ts`. */
import { resultOfRows, STRING } from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";
import { formatsOf } from "../wire/frontend.ts";
import type { Command, TransactionModes } from "./commands.ts";
import type { Context } from "./context.ts";
import { copyIn, copyOut } from "./copy.ts";
import { Portal } from "./portals.ts";
import { ResultRows } from "./result-rows.ts";
import { isQuery } from "./script.ts";
import { shownNameOf } from "./settings.ts";
import { describeFields, type Outcome, type Rows, type Statement } from "./statement.ts";

type Of<Kind extends Command["kind"]> = Command & { readonly kind: Kind };

export async function prepareCommand(
  context: Context,
  command: Command,
  oids: readonly number[],
  signal: AbortSignal,
): Promise<Statement> {
  const plain = (run: (signal: AbortSignal) => Promise<Outcome>, columns?: Statement["columns"]): Statement => ({
    parameterOids: [],
    columns,
    endsFailure: endsFailure(command),
    run: (_, signal) => run(signal),
  });
  switch (command.kind) {
    case "prepare":
      return plain(async (signal) => {
        context.statements.add(command.name, await context.prepareSql(command.query, command.oids, signal));
        return { tag: "PREPARE" };
      });
    case "execute": {
      const statement = context.statements.get(command.name);
      const args = command.values.map((value) => ({
        bytes: value === null ? null : Buffer.from(value),
        isBinary: false,
      }));
      const { length } = statement.parameterOids;
      if (args.length !== length)
        throw new PostgresError("syntax", `The statement takes ${length} values, and was given ${args.length}.`);
      return plain((signal) => statement.run(args, signal), statement.columns);
    }
    case "declare":
      return prepareDeclare(context, command, oids, signal);
    case "fetch":
      return plain((signal) => fetch(context, command, signal), context.portals.get(command.name).statement.columns);
    case "move":
      return plain((signal) => move(context, command, signal));
    case "show": {
      const names = command.name === null ? ["name", "setting"] : [shownNameOf(command.name)];
      const columns = describeFields(names.map((name) => ({ name, type: STRING })));
      return plain(async (signal) => show(context, command.name, names, signal), columns);
    }
    case "copyIn":
      return plain((signal) => copyIn(context, command, signal));
    case "copyOut":
      return plain((signal) => copyOut(context, command, signal));
    default:
      return plain(async () => ({ tag: change(context, command) }));
  }
}

export function endsFailure(command: Command | undefined): boolean {
  return command?.kind === "commit" || command?.kind === "rollback" || command?.kind === "rollbackTo";
}

/** Returns the command's tag. */
function change(context: Context, command: Command): string {
  const { transaction, statements, portals } = context;
  switch (command.kind) {
    case "begin":
      transaction.begin();
      setModes(context, command, false);
      return "BEGIN";
    case "setModes":
      setModes(context, command, command.isLasting);
      return "SET";
    case "commit":
    case "rollback": {
      const tag = transaction.end(command.kind === "commit" ? "COMMIT" : "ROLLBACK");
      if (command.chains) transaction.begin();
      return tag;
    }
    case "savepoint":
      transaction.save(command.name);
      break;
    case "release":
      transaction.release(command.name);
      break;
    case "rollbackTo":
      transaction.rollBackTo(command.name);
      return "ROLLBACK";
    case "set":
      transaction[command.isLocal ? "setLocally" : "setLastingly"](command.name, command.value);
      break;
    case "reset":
      if (command.name === null) transaction.resetSettings();
      else if (command.name !== "session_authorization") transaction.setLastingly(command.name, null);
      break;
    case "createIndex":
      // Tools such as pandas add one to each table that they create.
      context.warn("An index has no effect here, and is not kept. A table is sorted by its key.");
      return "CREATE INDEX";
    case "deallocate":
      return `DEALLOCATE${removeNamed(statements, command.name)}`;
    case "close":
      return `CLOSE CURSOR${removeNamed(portals, command.name)}`;
    case "discard":
      if (!command.isAll) break;
      statements.removeAll();
      portals.removeAll((portal) => portal.isHeld);
      context.session.discard();
      transaction.resetSettings();
      return "DISCARD ALL";
  }
  return command.kind.toUpperCase();
}

function removeNamed(named: Context["statements" | "portals"], name: string | null): string {
  if (name === null) {
    named.removeAll();
    return " ALL";
  }
  named.get(name);
  named.remove(name);
  return "";
}

function setModes({ transaction }: Context, { isolation, isReadOnly }: TransactionModes, isLasting: boolean): void {
  const set = (name: string, value: string): void =>
    isLasting ? transaction.setLastingly(`default_${name}`, value) : transaction.setLocally(name, value);
  if (isolation) set("transaction_isolation", isolation);
  if (isReadOnly !== undefined) set("transaction_read_only", String(isReadOnly));
}

function show({ settings }: Context, name: string | null, columns: readonly string[], signal: AbortSignal): Outcome {
  const rows =
    name === null ? [...settings.values].map(([one, value]) => [shownNameOf(one), value]) : [[settings.get(name)]];
  const result = resultOfRows("show", Object.fromEntries(columns.map((column) => [column, "STRING"])), ...rows);
  return { tag: "SHOW", rows: new ResultRows(result, signal) };
}

async function prepareDeclare(
  context: Context,
  { name, query, isBinary, isHeld }: Of<"declare">,
  oids: readonly number[],
  signal: AbortSignal,
): Promise<Statement> {
  if (!isQuery(query.text)) throw new PostgresError("syntax", "A cursor needs a query.");
  const statement = await context.prepareSql(query, oids, signal);
  return {
    parameterOids: statement.parameterOids,
    columns: undefined,
    async run(args, signal) {
      if (!isHeld && !context.transaction.isOpen) {
        throw new PostgresError(
          "noTransaction",
          "A cursor needs a transaction. Start one with BEGIN, or add WITH HOLD.",
        );
      }
      const cursor = new Portal(statement, args, formatsOf([isBinary], statement.columns?.length ?? 0), isHeld);
      context.portals.add(name, cursor);
      const cancel = (): void => cursor.close(signal.reason);
      signal.addEventListener("abort", cancel);
      try {
        await (await cursor.outcome()).rows?.start?.();
        signal.throwIfAborted();
      } catch (error) {
        context.portals.remove(name);
        throw error;
      } finally {
        signal.removeEventListener("abort", cancel);
      }
      return { tag: "DECLARE CURSOR" };
    },
  };
}

/** Cancelling a FETCH ends its cursor, as the query cannot be stopped and taken up again. */
async function fetch(
  { portals }: Context,
  { name, count }: Of<"fetch" | "move">,
  signal: AbortSignal,
): Promise<Required<Outcome>> {
  const cursor = portals.get(name);
  const { rows: all } = await cursor.outcome();
  if (!all) throw new PostgresError("unknownCursor", `The cursor '${name}' has no rows.`);
  let left = count;
  const cancel = (): void => cursor.close(signal.reason);
  const rows: Rows & { areOver: boolean } = {
    columns: all.columns,
    areLive: false,
    areOver: false,
    areBinary: cursor.areBinary,
    async *read(most, layout) {
      const wanted = Math.min(most, left);
      let taken = 0;
      signal.addEventListener("abort", cancel);
      try {
        for await (const page of all.read(wanted, layout)) {
          taken += page.count;
          yield page;
        }
      } catch (error) {
        // A query that has failed has no more rows, which must not pass for its end.
        cursor.close(error);
        throw error;
      } finally {
        signal.removeEventListener("abort", cancel);
      }
      left -= taken;
      rows.areOver = left === 0 || taken < wanted;
    },
  };
  return { tag: "FETCH", rows };
}

async function move(context: Context, command: Of<"fetch" | "move">, signal: AbortSignal): Promise<Outcome> {
  const { rows } = await fetch(context, command, signal);
  let count = 0;
  for await (const page of rows.read(Infinity, { kind: "rows", areBinary: rows.areBinary ?? [] })) count += page.count;
  return { tag: `MOVE ${count}` };
}
