/** The values of placeholders on their way to a worker. A raw JSON number cannot be cloned, so it goes as boxed text. */
import type { BindContext } from "../../../core/plan/bind/index.ts";

type Params = BindContext["params"];

export function packParams(params: Params): Params {
  return replaced(params, (value) => (JSON.isRawJSON(value) ? Object(value.rawJSON) : undefined)) as Params;
}

export function unpackParams(params: Params): Params {
  return replaced(params, (value) => (value instanceof String ? JSON.rawJSON(String(value)) : undefined)) as Params;
}

function replaced(value: unknown, replace: (value: object) => unknown): unknown {
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  if (Array.isArray(value)) return value.map((item) => replaced(item, replace));
  return (
    replace(value) ?? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, replaced(item, replace)]))
  );
}
