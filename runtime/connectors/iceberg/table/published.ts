/**
 * The version that a writer has reached. It is in the summary of each of its snapshots, and so goes with a rollback.
 * A job's is in a property of the table too, which outlasts a snapshot that another engine expires.
 */
import type { LakeChange } from "../../lake/contract/table.ts";
import { ancestryOf, type Metadata } from "../metadata/json.ts";
import type { Update } from "../metadata/updates.ts";

const WRITER_KEY = "mtbin.writer";
const VERSION_KEY = "mtbin.version";
const PROPERTY_PREFIX = "mtbin.version.";
/** Only the writers that committed last keep their property. */
const KEPT_WRITERS = 32;

export function publishedIn(metadata: Metadata, writerId: string): number | undefined {
  const ancestry = ancestryOf(metadata, metadata["current-snapshot-id"]);
  const own = ancestry.find(({ summary }) => summary?.[WRITER_KEY] === writerId);
  const isCut = (ancestry.at(-1)?.["parent-snapshot-id"] ?? null) !== null;
  const text = own?.summary?.[VERSION_KEY] ?? (isCut ? metadata.properties[PROPERTY_PREFIX + writerId] : undefined);
  return text === undefined ? undefined : Number.parseInt(text, 10);
}

export function writerSummary({ writerId, version }: LakeChange): Record<string, string> {
  return { [WRITER_KEY]: writerId, [VERSION_KEY]: String(version) };
}

/** A property is the version, and after a space the sequence number of the commit. */
export function writerUpdates(
  { properties }: Metadata,
  { writerId, version, isLasting }: LakeChange,
  sequence: number,
): Update[] {
  if (!isLasting) return [];
  const key = PROPERTY_PREFIX + writerId;
  const sequenceOf = (other: string): number => Number(properties[other].split(" ")[1]);
  const others = Object.keys(properties).filter((other) => other.startsWith(PROPERTY_PREFIX) && other !== key);
  const removals = others.sort((a, b) => sequenceOf(b) - sequenceOf(a)).slice(KEPT_WRITERS);
  const set: Update = { action: "set-properties", updates: { [key]: `${version} ${sequence}` } };
  return removals.length > 0 ? [set, { action: "remove-properties", removals }] : [set];
}
