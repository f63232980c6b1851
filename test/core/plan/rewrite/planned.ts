/** Plans SQL over a few small tables, and runs it. */

import { pickColumns } from "../../../../core/batch/batch.ts";
import { batchOf } from "../../../../core/batch/values.ts";
import { Dataflow } from "../../../../core/dataflow/dataflow.ts";
import { lower } from "../../../../core/physical/lower.ts";
import { bindQuery } from "../../../../core/plan/bind/index.ts";
import { nodesOf } from "../../../../core/plan/nodes/plan.ts";
import { planContinuous, planSnapshot } from "../../../../core/plan/rewrite/planning.ts";
import { parseQuery, parseType } from "../../../../core/sql/grammar/parser.ts";
import { timestampLtz } from "../../../../core/types/sql-type.ts";
import { newKernel } from "../../../../runtime/system/wasm-modules.ts";
import { Contents } from "../../../support/operator.ts";

const physical = (columns) =>
  Object.entries(columns).map(([name, type]) => ({ kind: "physical", name, type: parseType(type) }));
const numbers = { columns: physical({ k: "INT", v: "INT", s: "STRING" }) };
const keyed = {
  columns: physical({ k: "INT NOT NULL", v: "INT", s: "STRING" }),
  primaryKey: { name: "key", columns: ["k"] },
};
const watermark = { column: "ts", expression: "ts - INTERVAL '1' SECOND" };
const events = { columns: physical({ k: "INT", ts: "TIMESTAMP(3)", other: "TIMESTAMP(3)" }), watermark };
const computed = { kind: "computed", name: "ts", type: timestampLtz(3), expression: "TO_TIMESTAMP_LTZ(ms, 1 + 2)" };

const TABLES = {
  a: { schema: numbers, changes: "retract" },
  b: { schema: numbers, changes: "retract" },
  c: { schema: numbers, changes: "retract" },
  log: { schema: numbers, changes: "append" },
  remote: { schema: numbers, changes: "append", canLookUp: true },
  plain: { schema: numbers, changes: "retract", stored: true, plain: true },
  keyed: { schema: keyed, changes: "upsert", stored: true },
  bids: { schema: events, changes: "append" },
  asks: { schema: events, changes: "append" },
  moves: { schema: events, changes: "retract" },
  rates: {
    schema: { ...keyed, columns: physical({ k: "INT NOT NULL", s: "STRING", ts: "TIMESTAMP(3)" }), watermark },
    changes: "upsert",
  },
  epochs: { schema: { columns: [...physical({ ms: "BIGINT" }), computed], watermark }, changes: "append" },
  times: {
    schema: {
      columns: physical({ ts: "TIMESTAMP(3)", fine: "TIMESTAMP(6)", instant: "TIMESTAMP_LTZ(3)", day: "DATE" }),
    },
    changes: "append",
  },
};

export const catalog = {
  resolve: ([id]) => ({
    kind: "table",
    id,
    name: ["c", "d", id],
    metadata: { $rowtime: timestampLtz(3) },
    stored: false,
    ...TABLES[id],
  }),
};

export const bound = (sql, timeZone = "UTC") => bindQuery(parseQuery(sql), { catalog, timeZone }).plan;

/** Each takes SQL or a bound plan. */
const planOf = (query, timeZone) => (typeof query === "string" ? bound(query, timeZone) : query);
export const continuous = (query, { timeZone = "UTC", stateTtlMs = 0 } = {}) =>
  planContinuous(planOf(query, timeZone), { timeZone, stateTtlMs });
export const snapshot = (query, { timeZone = "UTC", unordered } = {}) =>
  planSnapshot(planOf(query, timeZone), { timeZone, unordered });

export const nodes = (plan, kind) => [...nodesOf(plan)].filter((node) => node.kind === kind);

const kernel = newKernel();

export class Run {
  #output = new Contents();
  #dataflow;

  constructor(plan, { timeZone = "UTC", nowMs = 0, lookUp = undefined } = {}) {
    this.nowMs = nowMs;
    this.#dataflow = new Dataflow(lower(plan), {
      kernel,
      timeZone,
      nowMs: () => this.nowMs,
      random: Math.random,
      lookUp,
    });
  }

  /** Rows hold the table's physical columns. A table that the plan does not read is passed over. */
  push(table, rows, weights) {
    for (const { relation, columns } of this.#dataflow.reads.filter((read) => read.relation.id === table)) {
      const whole = rows.map((row) => relation.columns.map((column, index) => (column.metadata ? 0n : row[index])));
      const batch = batchOf(
        relation.columns.map((column) => column.type),
        whole,
        weights,
      );
      this.#output.add(this.#dataflow.push(table, pickColumns(batch, columns)));
    }
    return this;
  }

  commit({ ended = false } = {}) {
    for (const { relation } of this.#dataflow.reads) this.#output.add(this.#dataflow.drained(relation.id, { ended }));
    this.#output.add(this.#dataflow.flush());
    return this.#output.rows;
  }
}
