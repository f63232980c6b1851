/** An in-memory catalog, and SQL run through the binder, the planner and a dataflow. */

import { batchOf, rowsOf } from "../../core/batch/values.ts";
import { Dataflow } from "../../core/dataflow/dataflow.ts";
import { didYouMean, UserError } from "../../core/errors.ts";
import { lower } from "../../core/physical/lower.ts";
import { bindQuery, bindSchema } from "../../core/plan/bind/index.ts";
import { planContinuous, planSnapshot } from "../../core/plan/rewrite/planning.ts";
import { parseQuery, parseScript } from "../../core/sql/grammar/parser.ts";
import { timestampLtz } from "../../core/types/sql-type.ts";
import { formatValue, parseValue } from "../../core/types/text.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";

/** A row is its cells as text, with `-` first for a delete: `1, a, NULL` or `- 1, a, NULL`. */
function change(text) {
  const isDelete = text.startsWith("- ");
  return { cells: text.slice(isDelete ? 2 : 0).split(", "), weight: isDelete ? -1 : 1 };
}

export class Database {
  objects = new Map();
  timeZone = "UTC";
  params = [];
  catalog = {
    resolve: (parts, options) => {
      const name = parts.at(-1);
      const object = this.objects.get(name);
      if (!object) throw new UserError(`Table '${name}' was not found.${didYouMean(name, this.objects.keys())}`);
      return options ? { ...object, id: `${name} ${JSON.stringify(options)}` } : object;
    },
  };

  table(name, elements, rows = [], changes = "append") {
    const schema = bindSchema(parseScript(`CREATE TABLE t (${elements})`)[0].elements, this);
    const metadata = { $rowtime: timestampLtz(3) };
    const table = { kind: "table", id: name, name: ["c", "d", name], schema, metadata, changes, stored: false, rows };
    this.objects.set(name, table);
    return this;
  }

  view(name, query, columnNames = []) {
    this.objects.set(name, { kind: "view", name: ["c", "d", name], query, columnNames });
    return this;
  }

  bind(sql) {
    return bindQuery(parseQuery(sql), this);
  }

  /** The rows as text, sorted unless the query orders them. */
  run(sql, mode = "snapshot") {
    return this.rowsOf(this.bind(sql).plan, mode);
  }

  rowsOf(bound, mode = "snapshot") {
    const { timeZone } = this;
    const plan = (mode === "snapshot" ? planSnapshot : planContinuous)(bound, { timeZone });
    const flow = new Dataflow(lower(plan), { kernel: newKernel(), timeZone, nowMs: () => 0, random: Math.random });
    const rows = [];
    const take = (batches) => {
      for (const batch of batches) {
        for (const [index, row] of rowsOf(batch).entries()) {
          const cells = row.map((value, column) => this.format(value, bound.fields[column].type));
          rows.push([cells.join(", "), batch.weights?.[index] ?? 1]);
        }
      }
    };
    // A job gets one change per commit, from each table in turn.
    const feeds = flow.reads.map((read) => ({ read, batches: this.batchesOf(read) }));
    for (let step = 0; feeds.some(({ batches }) => step < batches.length); step++) {
      for (const { read, batches } of feeds) {
        if (step < batches.length) take(flow.push(read.relation.id, batches[step]));
        if (mode !== "snapshot") take(flow.flush());
      }
    }
    for (const { read } of feeds) take(flow.drained(read.relation.id, { ended: true }));
    take(flow.flush());
    const isOrdered = mode === "snapshot" && (bound.kind === "sort" || bound.input?.kind === "sort");
    return isOrdered ? rows.flatMap(([row, weight]) => Array(weight).fill(row)) : folded(rows);
  }

  format(value, type) {
    return value === null ? "NULL" : formatValue(value, type, this.timeZone);
  }

  /** A row's `$rowtime` is its number in seconds. */
  batchesOf({ relation, columns }) {
    const types = columns.map((column) => relation.columns[column].type);
    return this.objects.get(relation.name).rows.map((text, number) => {
      const { cells, weight } = change(text);
      const row = columns.map((column, index) => {
        if (relation.columns[column].metadata) return BigInt(number) * 1_000_000_000n;
        return cells[column] === "NULL" ? null : parseValue(cells[column], types[index], this.timeZone);
      });
      return batchOf(types, [row], weight < 0 ? [weight] : undefined);
    });
  }
}

function folded(changes) {
  const counts = new Map();
  for (const [row, weight] of changes) counts.set(row, (counts.get(row) ?? 0) + weight);
  return [...counts].flatMap(([row, count]) => Array(count).fill(row)).sort();
}
