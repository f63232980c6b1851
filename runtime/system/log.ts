/** Where the engine reports what no statement is waiting to hear, such as a job's failure. */
export type Log = (level: "warning" | "error", message: string, fields?: LogFields) => void;

/** What the message is about, for a structured log. */
export type LogFields = Readonly<Record<string, string | number>>;
