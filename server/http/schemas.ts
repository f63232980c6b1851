/** The JSON answers, for the API's description. */
import { z } from "zod";

export const ErrorAnswer = z.object({
  error: z.object({
    message: z.string(),
    file: z.string().optional(),
    statement: z.int().optional().describe("Counts from 1, as do the line and the column"),
    line: z.int().optional(),
    column: z.int().optional(),
    snippet: z.string().optional().describe("The line, with a caret under the place"),
  }),
});

export const SqlAnswer = z.object({
  results: z.array(
    z.object({
      columns: z.array(z.object({ name: z.string(), type: z.string().describe("Such as DECIMAL(10, 2) NOT NULL") })),
      rows: z.array(z.array(z.unknown())),
      warnings: z.array(z.string()).optional(),
    }),
  ),
});
