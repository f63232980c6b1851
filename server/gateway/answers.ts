/** A statement's result in the shape by which Flink's clients decide how to show it. */
import { type FlinkRows, flinkColumns, flinkRows, type Result } from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import { holdsData } from "../results/statement-result.ts";

export interface Answer {
  readonly isQueryResult: boolean;
  readonly resultKind: "SUCCESS" | "SUCCESS_WITH_CONTENT";
  readonly jobID?: string;
  readonly columns: readonly object[];
  readonly rows: AsyncIterable<FlinkRows> | Iterable<FlinkRows>;
  readonly warnings: readonly string[];
}

const STRING = { type: "VARCHAR", nullable: true, length: 2 ** 31 - 1 };

/** The engine warns that these settings have no effect, but the SQL client or the gateway gives them one. */
const OUTSIDE_THE_ENGINE = /^The setting '(sql-client\.|table\.dml-sync')/;

export const OK: Answer = { ...oneRow("result", "OK"), resultKind: "SUCCESS" };

/** The clients expect every query and INSERT to be a job, though here only one that follows its sources into a table is. */
export function newJobId(): string {
  return crypto.randomUUID().replaceAll("-", "");
}

export function answerOf(result: Result): Answer {
  const isQueryResult = result.kind === "query";
  return {
    isQueryResult,
    resultKind: result.columns[0].name === "result" && !holdsData(result) ? "SUCCESS" : "SUCCESS_WITH_CONTENT",
    jobID: isQueryResult ? newJobId() : undefined,
    columns: flinkColumns(result),
    rows: flinkRows(result, LIMITS.gatewayPageBytes),
    warnings: result.warnings.filter((warning) => !OUTSIDE_THE_ENGINE.test(warning)),
  };
}

export function jobAnswer(jobID: string, warnings: readonly string[]): Answer {
  return { ...oneRow("job id", jobID), jobID, warnings };
}

export function refreshAnswer(jobId: string, warnings: readonly string[]): Answer {
  const cluster = { type: "MAP", nullable: true, keyType: STRING, valueType: STRING };
  const json: FlinkRows["json"] = (format) =>
    insertion(jobId, format === "JSON" ? { "execution.target": "local" } : "{execution.target=local}");
  const answer = oneRow("job id", jobId);
  const columns = [...answer.columns, { name: "cluster info", logicalType: cluster, comment: null }];
  return { ...answer, columns, rows: [{ count: 1, bytes: 0, json }], warnings };
}

function oneRow(name: string, value: string): Answer {
  return {
    isQueryResult: false,
    resultKind: "SUCCESS_WITH_CONTENT",
    columns: [{ name, logicalType: STRING, comment: null }],
    rows: [{ count: 1, bytes: 0, json: () => insertion(value) }],
    warnings: [],
  };
}

function insertion(...fields: unknown[]): string {
  return JSON.stringify({ kind: "INSERT", fields });
}
