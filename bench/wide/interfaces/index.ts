/** Rows in and out of a server, and queries of its stored tables. */
import { scaled } from "../../workload.ts";
import { suite } from "../suite.ts";
import { clientCases } from "./clients.ts";
import { queryCases } from "./queries.ts";
import { routeCases } from "./routes.ts";
import { Sales } from "./sales.ts";
import { uploadCases } from "./uploads.ts";
import { wideSort } from "./wide-sort.ts";

const SMALL_ROWS = 100;

export const interfaces = [
  suite({
    name: "interfaces-large",
    summary:
      "Rows in and out, and queries of a stored table, with a million rows of 8 columns. DuckDB has them as Parquet",
    targets: { mean: 1.5, worst: 3 },
    async *cases(setting) {
      await using sales = await Sales.start(setting, scaled(1_000_000, setting));
      yield* queryCases(sales);
      yield* clientCases(sales);
      yield* uploadCases(sales);
    },
  }),
  suite({
    name: "interfaces-small",
    summary:
      "The same with 100 rows, and one request to each route. mtbin's time includes HTTP, and a sync if it writes",
    async *cases(setting) {
      await using sales = await Sales.start(setting, SMALL_ROWS);
      // Its answers are checked with the large table.
      if (setting.purpose !== "answers") {
        yield* queryCases(sales);
        yield* clientCases(sales);
        yield* uploadCases(sales);
      }
      yield* routeCases(sales);
    },
  }),
  wideSort,
];
