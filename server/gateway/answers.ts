/** A statement's result in the shape by which Flink's clients decide how to show it. */
import { type FlinkRows, flinkColumns, flinkRows, type Result, resultOfRows } from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import { holdsData } from "../results/statement-result.ts";

export interface Answer {
  readonly isQueryResult: boolean;
  readonly resultKind: "SUCCESS" | "SUCCESS_WITH_CONTENT";
  readonly jobID?: string;
  readonly columns: readonly object[];
  readonly rows: AsyncIterable<FlinkRows>;
  readonly warnings: readonly string[];
}

/** The engine warns that these settings have no effect, but the SQL client or the gateway gives them one. */
const OUTSIDE_THE_ENGINE = /^The setting '(sql-client\.|table\.dml-sync')/;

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
  return { ...answerOf(resultOfRows("insert", { "job id": "STRING" }, [jobID])), jobID, warnings };
}

export function refreshAnswer(jobId: string, warnings: readonly string[]): Answer {
  const columns = { "job id": "STRING", "cluster info": "MAP<STRING, STRING>" };
  const row = [jobId, [["execution.target", "local"]]];
  return { ...answerOf(resultOfRows("alterMaterializedTable", columns, row)), warnings };
}
