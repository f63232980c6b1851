/** Where the engine reports what no statement is waiting to hear, such as a job's failure. */
export type Log = (level: "warning" | "error", message: string) => void;
