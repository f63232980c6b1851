import { rowsOf } from "../../core/batch/values.ts";
import { parseType } from "../../core/sql/grammar/parser.ts";
import { formatValue } from "../../core/types/text.ts";
import { sourceOf } from "../../runtime/connectors/registry.ts";
import { systemDisk } from "../../runtime/system/disk.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";

export const kernel = newKernel();

export const fieldsOf = (columns: string) => parseType(`ROW<${columns}>`).fields;

/** Each row as `a|b`, after its weight unless that is 1. */
export function linesOf(batches, timeZone = "UTC"): string[] {
  return batches.flatMap((batch) =>
    rowsOf(batch).map((row, index) => {
      const weight = batch.weights?.[index] ?? 1;
      const cells = row.map((value, column) => formatValue(value, batch.columns[column].type, timeZone));
      return (weight === 1 ? "" : `(${weight}) `) + cells.join("|");
    }),
  );
}

/** A clock that jumps ahead whenever someone waits on it. */
export function hastyClock(startMs = Date.now()) {
  const clock = {
    timeMs: startMs,
    nowMs: () => clock.timeMs,
    after(delayMs, callback) {
      clock.timeMs += delayMs;
      callback();
      return () => {};
    },
  };
  return clock;
}

export function tableOf(columns: string, options, { partitionBy = [], key = undefined } = {}) {
  const physical = fieldsOf(columns).map((field) => ({ ...field, kind: "physical" }));
  return {
    name: "t",
    schema: { columns: physical, primaryKey: key && { name: "k", columns: key } },
    partitionBy,
    options,
  };
}

export function contextOf(overrides = {}) {
  const paths = { workingDirectory: "/", allowed: null, dataDirectory: "/none" };
  return { disk: systemDisk, clock: hastyClock(), paths, timeZone: "UTC", ...overrides };
}

/** A reader of the named columns and metadata keys, by default the physical columns. */
export function openSource(table, { read = undefined, hints = [], snapshot = false, positions = [], ...context } = {}) {
  const connector = sourceOf(table);
  const metadata = Object.entries(connector.describe(table).metadata).map(([name, type]) => ({
    name,
    type,
    metadata: name,
  }));
  const all = [...table.schema.columns, ...metadata];
  const columns = (read ?? table.schema.columns.map(({ name }) => name)).map((name) =>
    all.findIndex((c) => c.name === name),
  );
  const request = { read: { relation: { columns: all }, columns, hints }, positions: new Map(positions) };
  return connector.open({ ...request, table, kernel, snapshot }, contextOf(context));
}

export const batchesOf = (pieces) => pieces.flatMap(({ batch }) => batch ?? []);

export async function pollLines(reader, until = undefined): Promise<string[]> {
  return linesOf(batchesOf(await Array.fromAsync(reader.poll(until && new Map(until)))));
}
