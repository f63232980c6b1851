/** Native DuckDB, which shares no code with the engine's planner, over the rows that the tables should hold. */
import { onTestFinished } from "bun:test";
import { DuckDBInstance } from "@duckdb/node-api";
import { columnList, valuesOf } from "./tables.ts";

export class Oracle {
  static async open() {
    const instance = await DuckDBInstance.create(":memory:", { threads: "1" });
    const oracle = new Oracle();
    oracle.connection = await instance.connect();
    onTestFinished(() => {
      oracle.connection.closeSync();
      instance.closeSync();
    });
    // Its plain plans are the better witness, and over a few rows the quicker.
    await oracle.connection.run("PRAGMA disable_optimizer");
    return oracle;
  }

  async load(contents) {
    for (const [name, rows] of Object.entries(contents)) {
      await this.connection.run(`CREATE OR REPLACE TABLE ${name} (${columnList.duck})`);
      if (rows.length > 0) await this.connection.run(`INSERT INTO ${name} ${valuesOf(rows).duck}`);
    }
  }

  /** Null for a query that DuckDB cannot plan. Any other error is the generator's. */
  async rows(text) {
    try {
      return (await this.connection.runAndReadAll(text)).getRowsJson();
    } catch (error) {
      if (/Not implemented|not supported|Unsupported/i.test(error.message)) return null;
      throw error;
    }
  }
}
