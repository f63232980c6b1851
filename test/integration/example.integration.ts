import { expect, test } from "bun:test";
import { join } from "node:path";
import { TestServer } from "../support/binary.ts";
import { ADDRESS, newName } from "./peers.ts";

const EXAMPLE = await Bun.file(join(import.meta.dir, "../../examples/kafka/orders.sql")).text();

/** What each SELECT of the script gives, in the executable, on this broker and on topics of its own. */
async function selected(script) {
  await using server = await TestServer.start();
  const moved = script.replaceAll("127.0.0.1:9092", ADDRESS).replaceAll("'topic' = '", `'topic' = '${newName()}-`);
  const { results, error } = await (await server.post("/sql", moved)).json();
  expect(error).toBeUndefined();
  return results.filter(({ columns }) => columns[0]?.name === "total_gbp").map(({ rows }) => rows);
}

const EXPECTED = [[[35]], [[42]], [[42, 6]], [[42, 6]], [[52, 7]], [[52, 7]]];

test("the example gives what its comments say", async () => {
  expect(await selected(EXAMPLE)).toEqual(EXPECTED);
});

test("and so it does in FULL mode, with a refresh where the schedule would have one", async () => {
  const refresh = "$& ALTER MATERIALIZED TABLE order_totals REFRESH;";
  const full = EXAMPLE.replace("CONTINUOUS", "FULL").replace("'5' SECOND", "'1' DAY");
  expect(await selected(full.replace("VALUES (6, 7);", refresh).replace("order_totals RESUME;", refresh))).toEqual(
    EXPECTED,
  );
});
