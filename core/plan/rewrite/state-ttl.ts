/** Gives a lifetime to the state that no watermark frees. A STATE_TTL hint has already set its own, and wins. */
import { nodesOf, type Plan } from "../nodes.ts";

export function withTtl(node: Plan, ttlMs: number): Plan {
  // A key that was forgotten comes back as a plain insert, which is no duplicate: it replaces the table's row.
  if (node.kind === "normalize" && node.mode === "unique" && nodesOf(node.input).some(forgets)) return node.input;
  if (ttlMs === 0) return node;
  switch (node.kind) {
    case "aggregate":
    case "rank":
      return node.closes ? node : { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "normalize":
    case "over":
      return { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "join":
      return node.closes
        ? node
        : { ...node, ttlMs: { left: node.ttlMs?.left ?? ttlMs, right: node.ttlMs?.right ?? ttlMs } };
    default:
      return node;
  }
}

function forgets(node: Plan): boolean {
  if (node.kind === "join") return Boolean(node.ttlMs?.left || node.ttlMs?.right);
  return "ttlMs" in node && Boolean(node.ttlMs);
}
