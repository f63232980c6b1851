/** JSON for plans and definitions, whose literals hold what JSON lacks. Such a value becomes `{"$": kind, "text"}`. */

interface Tagged {
  readonly $: "bigint" | "number" | "bytes";
  readonly text: string;
}

export function toJson(data: unknown): string {
  return JSON.stringify(tagged(data));
}

/** It copies only what holds a tag. A replacer would make writing several times slower. */
function tagged(value: unknown): unknown {
  if (typeof value === "bigint") return { $: "bigint", text: String(value) } satisfies Tagged;
  if (Object.is(value, -0)) return { $: "number", text: "-0" } satisfies Tagged;
  if (typeof value === "number" && !Number.isFinite(value)) return { $: "number", text: `${value}` } satisfies Tagged;
  if (!isObject(value)) return value;
  if (value instanceof Uint8Array) return { $: "bytes", text: value.toBase64() } satisfies Tagged;
  if (Array.isArray(value)) {
    const items = value.map(tagged);
    return items.every((item, index) => item === value[index]) ? value : items;
  }
  // An option may be called "$" too.
  if ("$" in value) return { $: "object", entries: tagged(Object.entries(value)) };
  let copy = value;
  for (const key in value) {
    const member = tagged(value[key]);
    if (member === value[key]) continue;
    if (copy === value) copy = { ...value };
    copy[key] = member;
  }
  return copy;
}

export function fromJson<T>(json: string): T {
  const data: unknown = JSON.parse(json);
  return (json.includes('"$":') ? untagged(data) : data) as T;
}

/** It changes the data in place. A reviver would make parsing several times slower. */
function untagged(value: unknown): unknown {
  if (!isObject(value)) return value;
  if (Array.isArray(value)) return value.map(untagged);
  if (!("$" in value)) {
    for (const key in value) if (isObject(value[key])) value[key] = untagged(value[key]);
    return value;
  }
  if (value.$ === "object") return Object.fromEntries(untagged(value.entries) as [string, unknown][]);
  const text = value.text as string;
  return value.$ === "bigint" ? BigInt(text) : value.$ === "bytes" ? Uint8Array.fromBase64(text) : Number(text);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}
