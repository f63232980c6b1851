/** The bodies of Flink's protocol. Its clients send `null` for what they leave out, and newer ones may send more. */
import { z } from "zod";
import { LIMITS } from "../http/limits.ts";

const Settings = z.record(z.string(), z.union([z.string(), z.number(), z.boolean()]).transform(String));
const OptionalSettings = Settings.nullish().transform((settings) => settings ?? {});
const executionTimeout = z.int().max(LIMITS.longestTimerMs).nullish();

export const OpenSession = z.object({ sessionName: z.string().nullish(), properties: OptionalSettings });
export const Configuration = z.object({ statement: z.string(), executionTimeout });
export const Statement = Configuration.extend({ executionConfig: OptionalSettings });
export const Completion = z.object({ statement: z.string(), position: z.int().nonnegative() });

export const Refresh = z.object({
  isPeriodic: z.boolean().nullish(),
  periodic: z.boolean().nullish(),
  scheduleTime: z.string().nullish(),
  staticPartitions: OptionalSettings,
  dynamicOptions: OptionalSettings,
  executionConfig: OptionalSettings,
});

export const NewWorkflow = z.object({
  materializedTableIdentifier: z.string(),
  cronExpression: z.string(),
  initConfig: OptionalSettings,
  executionConfig: OptionalSettings,
  restEndpointUrl: z.string().nullish(),
});
export const Workflow = z.object({ workflowName: z.string(), workflowGroup: z.string() });
export const Resumption = Workflow.extend({ dynamicOptions: OptionalSettings });

export const Nothing = z.object({});
export const Errors = z.object({ errors: z.array(z.string()) });
export const Versions = z.object({ versions: z.array(z.string()) });
export const Info = z.object({ productName: z.string(), version: z.string() });
export const SessionHandle = z.object({ sessionHandle: z.uuid() });
export const Properties = z.object({ properties: z.record(z.string(), z.string()) });
export const Candidates = z.object({ candidates: z.array(z.string()) });
export const OperationHandle = z.object({ operationHandle: z.uuid() });
export const Status = z.object({ status: z.string() });

export const ResultPage = z.object({
  resultType: z.enum(["NOT_READY", "PAYLOAD", "EOS"]),
  isQueryResult: z.boolean().optional(),
  jobID: z.string().optional(),
  resultKind: z.enum(["SUCCESS", "SUCCESS_WITH_CONTENT"]).optional(),
  results: z
    .object({
      columns: z.array(z.object({ name: z.string(), logicalType: z.looseObject({ type: z.string() }) })),
      rowFormat: z.enum(["JSON", "PLAIN_TEXT"]),
      data: z.array(z.object({ kind: z.string(), fields: z.array(z.unknown()) })),
    })
    .optional(),
  nextResultUri: z.string().optional(),
});
