/** The rows that the aggregate workloads read. As JSON, each is a line of about 150 bytes. */
import { seeded } from "./duckdb.ts";

export const EVENT_COLUMNS = "id BIGINT, account BIGINT, amount BIGINT, channel STRING, ts TIMESTAMP(3), note STRING";
export const TOTALS =
  "SELECT account, COUNT(*) AS n, SUM(amount) AS total, MAX(amount) AS largest FROM events GROUP BY account";

/** In time order, over `days` days. */
export function events(rows: number, keys: number, days = 1): string {
  return `SELECT i AS id, ${seeded(1, keys)} AS account, ${seeded(2, 100_000)} AS amount,
      ['web', 'mobile', 'store', 'partner'][${seeded(3, 4)} + 1] AS channel,
      TIMESTAMP '2025-01-01' + to_milliseconds(i * ${days * 86_400_000} // ${rows}) AS ts,
      'order ' || md5(CAST(i AS VARCHAR)) || ' paid' AS note
    FROM range(${rows}) AS numbers (i)`;
}
