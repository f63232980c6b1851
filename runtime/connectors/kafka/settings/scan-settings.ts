/** The options that say which records of a topic are read. */
import { UserError } from "../../../../core/errors.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import { durationOption } from "../../connector/options.ts";
import { partitionOf, splitOf, type TopicIds } from "../protocol/protocol.ts";

export type Place =
  | { readonly kind: "earliest-offset" | "latest-offset" }
  | { readonly kind: "group-offsets"; readonly groupId: string }
  | { readonly kind: "timestamp"; readonly timeMs: number }
  | {
      readonly kind: "specific-offsets";
      readonly offsets: ReadonlyMap<string, number>;
      /** Set if mtbin pinned them: by split, the id of the topic that they were offsets of, where that is known. */
      readonly topicIds?: ReadonlyMap<string, string>;
    };

export interface ScanSettings {
  readonly start: Place;
  /** Exclusive. Undefined if the table has no end. */
  readonly stop: Place | undefined;
  readonly groupId: string | undefined;
  readonly offsetReset: "earliest" | "latest" | "none";
  readonly mirrorsOffsets: boolean;
  readonly readsCommitted: boolean;
  readonly checksCrcs: boolean;
  readonly createsTopics: boolean;
  /** 0: never. */
  readonly discoveryIntervalMs: number;
  readonly partitionFetchBytes: number;
  readonly fetchBytes: number;
}

/** Our own option, which says where a moving start once was, or where upserts begin: `topic:partition=offset@id;…`. */
export const PINNED_START = "scan.startup.pinned-offsets";

const EARLIEST = { kind: "earliest-offset" } as const;
const MODES = ["latest-offset", "group-offsets", "timestamp", "specific-offsets"] as const;
const DISCOVERY_INTERVAL_MS = 5 * 60_000;

export function scanSettingsOf(options: OptionReader, topics: readonly string[], isUpsert: boolean): ScanSettings {
  const properties = options.under("properties.");
  const groupId = properties.text("group.id");
  const placeOf = (side: OptionReader, mode: Place["kind"]): Place => {
    const timeMs = side.integer("timestamp-millis", 0);
    const offsets = side.parsed("specific-offsets", "like 'partition:0,offset:42;partition:1,offset:300'", (text) =>
      parseOffsets(text, /^partition:(\d+),offset:(\d+)$/, (partition) =>
        splitOf({ topic: topics[0], partition: +partition }),
      ),
    );
    const needs = (name: string): never => {
      throw new UserError(`The option '${side.fullName("mode")}' = '${mode}' needs ${name}.`);
    };
    switch (mode) {
      case "group-offsets":
        return { kind: mode, groupId: groupId ?? needs("'properties.group.id'") };
      case "timestamp":
        return { kind: mode, timeMs: timeMs ?? needs(`'${side.fullName("timestamp-millis")}'`) };
      case "specific-offsets":
        if (topics.length !== 1) needs("a single 'topic'");
        return { kind: mode, offsets: offsets ?? needs(`'${side.fullName("specific-offsets")}'`) };
      default:
        return { kind: mode };
    }
  };
  const [startup, bounded] = [options.under("scan.startup."), options.under("scan.bounded.")];
  const startMode = startup.choice("mode", isUpsert ? [EARLIEST.kind] : [EARLIEST.kind, ...MODES]) ?? EARLIEST.kind;
  const start = isUpsert ? EARLIEST : placeOf(startup, startMode);
  const pinned = options.parsed(PINNED_START, "like 'orders:0=42;orders:1=300'", parsePinned);
  const stopMode = bounded.choice("mode", ["unbounded", ...MODES]) ?? "unbounded";
  const reset = properties.choice("auto.offset.reset", ["earliest", "latest", "none"]);
  options.ignore(["scan.parallelism"], "one reader takes all the partitions");
  return {
    start: pinned && (isUpsert || isMoving(start)) ? pinned : start,
    stop: stopMode === "unbounded" ? undefined : placeOf(bounded, stopMode),
    groupId,
    offsetReset: reset ?? "none",
    mirrorsOffsets: properties.boolean("commit.offsets.on.checkpoint") ?? true,
    readsCommitted: properties.choice("isolation.level", ["read_committed", "read_uncommitted"]) !== "read_uncommitted",
    checksCrcs: properties.boolean("check.crcs") ?? true,
    createsTopics: properties.boolean("allow.auto.create.topics") ?? false,
    discoveryIntervalMs: durationOption(options, "scan.topic-partition-discovery.interval") ?? DISCOVERY_INTERVAL_MS,
    partitionFetchBytes: byteLimit(properties, "max.partition.fetch.bytes") ?? 1 << 20,
    fetchBytes: byteLimit(properties, "fetch.max.bytes") ?? 32 << 20,
  };
}

/** Whether the same place is at other offsets on another day. */
export function isMoving({ kind }: Place): boolean {
  return kind === "latest-offset" || kind === "group-offsets";
}

export function pinnedText(offsets: ReadonlyMap<string, number>, topicIds?: TopicIds): string {
  return Array.from(offsets, ([split, offset]) => {
    const id = topicIds?.get(partitionOf(split).topic);
    return `${split}=${offset}${id ? `@${id}` : ""}`;
  }).join(";");
}

function parsePinned(text: string): Place | undefined {
  const offsets = parseOffsets(text, /^(.+:\d+)=(\d+)(?:@.+)?$/, (split) => split);
  const topicIds = new Map(Array.from(text.matchAll(/([^;=]+)=\d+@([^;]+)/g), ([, split, id]) => [split, id]));
  return offsets && { kind: "specific-offsets", offsets, topicIds };
}

function byteLimit(properties: OptionReader, name: string): number | undefined {
  const bytes = properties.integer(name, 1);
  return bytes && Math.min(bytes, 1 << 30);
}

function parseOffsets(
  text: string,
  entry: RegExp,
  splitFor: (name: string) => string,
): Map<string, number> | undefined {
  const offsets = new Map<string, number>();
  for (const part of text.replace(/\s/g, "").split(";").filter(Boolean)) {
    const [, name, offset] = entry.exec(part) ?? [];
    if (!Number.isSafeInteger(Number(offset))) return undefined;
    offsets.set(splitFor(name), Number(offset));
  }
  return offsets;
}
