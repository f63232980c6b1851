/** Nexmark's input files, and the tables over them. */
import { join } from "node:path";
import { FILES, fileOptions, inParts } from "../input.ts";
import type { Setting } from "../workload.ts";
import { nexmarkEvents } from "./generator.ts";

const SIDE_INPUT_ROWS = 10_000;

export const KINDS = {
  person:
    "id BIGINT, name STRING, emailAddress STRING, creditCard STRING, city STRING, state STRING, `dateTime` TIMESTAMP(3), extra STRING",
  auction:
    "id BIGINT, itemName STRING, description STRING, initialBid BIGINT, reserve BIGINT, `dateTime` TIMESTAMP(3), expires TIMESTAMP(3), seller BIGINT, category BIGINT, extra STRING",
  bid: "auction BIGINT, bidder BIGINT, price BIGINT, channel STRING, url STRING, `dateTime` TIMESTAMP(3), extra STRING",
};

export interface NexmarkInput {
  /** A folder of files that follow each other in time. */
  readonly events: string;
  readonly sideInput: string;
}

export async function nexmarkInput({ folder, duckDb }: Setting, count: number): Promise<NexmarkInput> {
  const input = { events: join(folder, `nexmark-${count}`), sideInput: join(folder, "nexmark-side-input.csv") };
  await duckDb.generate(input.sideInput, `SELECT i, i FROM range(${SIDE_INPUT_ROWS}) AS numbers (i)`, "HEADER false");
  const events = nexmarkEvents();
  await inParts(input.events, "json", async (path) => {
    const file = Bun.file(path).writer({ highWaterMark: 2 ** 20 });
    for (let line = 0; line < count / FILES; line++) file.write(`${events.next().value}\n`);
    await file.end();
  });
  return input;
}

/** For mtbin and Flink alike. */
export function nexmarkTables({ events, sideInput }: NexmarkInput): string[] {
  const kinds = Object.entries(KINDS);
  const views = kinds.map(([kind, columns], type) => {
    const names = columns.split(", ").map((column) => column.split(" ")[0]);
    const fields = names.map((name) => (name === "`dateTime`" ? name : `${kind}.${name}`));
    return `CREATE VIEW ${kind} AS SELECT ${fields.join(", ")} FROM events WHERE event_type = ${type}`;
  });
  return [
    `CREATE TABLE events (event_type INT, ${kinds.map(([kind, columns]) => `${kind} ROW<${columns}>`).join(", ")},
       \`dateTime\` AS CASE WHEN event_type = 0 THEN person.\`dateTime\` WHEN event_type = 1 THEN auction.\`dateTime\` ELSE bid.\`dateTime\` END,
       WATERMARK FOR \`dateTime\` AS \`dateTime\` - INTERVAL '4' SECOND)
     WITH (${fileOptions(events, "json")})`,
    `CREATE TABLE side_input (\`key\` BIGINT, \`value\` STRING)
     WITH (${fileOptions(sideInput, "csv")})`,
    ...views,
    "CREATE VIEW arriving_bid AS SELECT *, PROCTIME() AS arrival FROM bid",
  ];
}
