/** Errors as the protocol carries them, with a SQLSTATE. */
import {
  BusyError,
  type Condition,
  DamagedError,
  DeniedError,
  DiskFullError,
  LimitError,
  messageOf,
  stemsFrom,
  UserError,
} from "../../../runtime/engine.ts";

/** Those of the protocol and of its own statements, by Postgres's names for them. */
const PROTOCOL_STATES = {
  protocolViolation: "08P01",
  invalidPassword: "28P01",
  invalidAuthorization: "28000",
  unknownCatalog: "3D000",
  tooManyConnections: "53300",
  shutdown: "57P01",
  starting: "57P03",
  canceled: "57014",
  badEncoding: "22021",
  badBinaryValue: "22P03",
  badParameterValue: "22023",
  readOnlyTransaction: "25006",
  noTransaction: "25P01",
  failedTransaction: "25P02",
  unknownSavepoint: "3B001",
  unknownStatement: "26000",
  unknownCursor: "34000",
  duplicateStatement: "42P05",
  duplicateCursor: "42P03",
  unknownSetting: "42704",
  fixedSetting: "55P02",
} as const;

const STATES: Readonly<Record<Condition | keyof typeof PROTOCOL_STATES, string>> = {
  ...PROTOCOL_STATES,
  unsupported: "0A000",
  syntax: "42601",
  unknownTable: "42P01",
  unknownColumn: "42703",
  unknownFunction: "42883",
  unknownDatabase: "3F000",
  duplicateTable: "42P07",
  ambiguousColumn: "42702",
  grouping: "42803",
  divisionByZero: "22012",
  outOfRange: "22003",
  badValue: "22P02",
  notNull: "23502",
  assertion: "P0004",
  staleStatement: "0A000",
  overdue: "57014",
};

export const INTERNAL_ERROR = "XX000";

export class PostgresError extends UserError {
  readonly sqlState: string;

  /** The state is a SQLSTATE, or our name for one. */
  constructor(state: keyof typeof STATES | { readonly code: string }, message: string) {
    super(message, undefined, state === "staleStatement" ? { condition: state } : {});
    this.sqlState = typeof state === "string" ? STATES[state] : state.code;
  }
}

/** The connection cannot go on after it. */
export class FatalError extends PostgresError {}

export interface Report {
  readonly severity: "FATAL" | "ERROR" | "WARNING" | "NOTICE";
  readonly sqlState: string;
  readonly message: string;
  readonly detail?: string;
  /** Counts the characters of the client's text from 1. */
  readonly position?: number;
  /** The function of Postgres's that would have raised it. */
  readonly routine?: string;
}

export function reportOf(error: unknown): Report {
  const severity = error instanceof FatalError ? "FATAL" : "ERROR";
  // Drivers know by this name that they can prepare the statement again.
  const routine =
    error instanceof UserError && error.condition === "staleStatement" ? "RevalidateCachedQuery" : undefined;
  return { severity, sqlState: sqlStateOf(error), message: messageOf(error), routine };
}

function sqlStateOf(error: unknown): string {
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (cause instanceof PostgresError) return cause.sqlState;
  }
  if (error instanceof UserError && error.condition) return STATES[error.condition];
  if (stemsFrom(error, DeniedError)) return "42501";
  if (stemsFrom(error, BusyError)) return "53000";
  if (stemsFrom(error, LimitError)) return "54000";
  if (stemsFrom(error, DiskFullError)) return "53100";
  if (stemsFrom(error, DamagedError)) return "XX001";
  if (!(error instanceof UserError)) return INTERNAL_ERROR;
  // Only a mistake in the statement has a place of its own. Any other was met in the rows.
  return error.span ? "42000" : "22000";
}
