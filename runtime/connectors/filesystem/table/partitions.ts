/** The values that `key=value` folders give a file's rows. */

import { UserError } from "../../../../core/errors.ts";
import { DecodeError } from "../../../../core/formats/format/decoder.ts";
import { BadValue, type TextOptions } from "../../../../core/formats/text/options.ts";
import { escapePartition, unescapePartition } from "../../../../core/formats/text/partition-path.ts";
import { checkedValue, textReader } from "../../../../core/formats/text/values.ts";
import { partitionTest } from "../../../../core/plan/partition-pruning.ts";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import { LOSSY_VALUES_KEY, type Semantics } from "../../../../core/types/semantics.ts";
import { type Field, isBinary, quoteName } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { Options } from "../../connector/connector.ts";
import type { ListedFile } from "./listing.ts";
import { DEFAULT_PARTITION, type FileSettings } from "./settings.ts";

/** What Hive, Spark and DuckDB write for NULL. */
const HIVE_DEFAULT_PARTITION = "__HIVE_DEFAULT_PARTITION__";
/** A name that is too long for one folder goes on in the next. No escaped value ends in `%`, and no key is empty. */
export const CONTINUATION = "%/=";
/** No option settles how a folder is spelled. */
export const FOLDER_TEXT_OPTIONS: TextOptions = {
  standard: undefined,
  dateOrder: undefined,
  decimalSeparator: undefined,
  optionName: String,
};

export type Partition = ReadonlyMap<string, Value>;

/** By its escaped spelling, so that a value which equals the name can be told from it by one more escape. */
export function isDefaultPartition(escaped: string, { defaultPartition }: FileSettings): boolean {
  return [defaultPartition, escapePartition(defaultPartition), HIVE_DEFAULT_PARTITION].includes(escaped);
}

function namesIn(path: string): string[] {
  return path.replaceAll(CONTINUATION, "").split("/");
}

/** The values in a path of folders, by column. Folders that name no partition column are passed over. */
function valuesIn(folders: readonly string[], settings: FileSettings, semantics: Semantics): Partition {
  const values = new Map<string, Value>();
  for (const folder of folders) {
    const equals = folder.indexOf("=");
    const key = equals < 0 ? undefined : unescapePartition(folder.slice(0, equals));
    const field = settings.partitionFields.find(({ name }) => name === key);
    if (field === undefined) continue;
    const text = unescapePartition(folder.slice(equals + 1));
    const isNull = isDefaultPartition(folder.slice(equals + 1), settings);
    try {
      const read = (): Value => (isNull ? null : readFolderValue(text, field, semantics));
      values.set(field.name, checkedValue(field, { text, offset: 0 }, false, read));
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      throw new UserError(`Cannot read the folder '${folders.join("/")}' of '${settings.path}': ${error.message}`);
    }
  }
  return values;
}

/** The texts that the files' folders give a column, but for those that stand for NULL. */
export function folderValues(files: readonly ListedFile[], column: string, options: Options): string[] {
  const nulls = [options["partition.default-name"] ?? DEFAULT_PARTITION, HIVE_DEFAULT_PARTITION];
  const folders = new Set(files.flatMap(({ name }) => name.split("/").slice(0, -1).map(unescapePartition)));
  const texts = [...folders].flatMap((folder) =>
    folder.startsWith(`${column}=`) ? folder.slice(column.length + 1) : [],
  );
  return texts.filter((text) => !nulls.includes(text));
}

/** The keys of the `key=value` folders that all these files are in, the outermost first. */
export function folderKeys(files: readonly ListedFile[]): string[] {
  const folders = new Set(files.map(({ name }) => name.slice(0, name.lastIndexOf("/") + 1)));
  const keys = Array.from(folders, (path) =>
    namesIn(path).flatMap((name) => /^[^=]+(?==)/.exec(name)?.map(unescapePartition) ?? []),
  );
  return [...new Set(keys[0])].filter((key) => keys.every((own) => own.includes(key)));
}

function readFolderValue(text: string, { type }: Field, semantics: Semantics): Value {
  if (isBinary(type)) return new TextEncoder().encode(text);
  // Flink writes a date as its day number. Six digits are sooner a year and a month.
  if (type.kind === "DATE" && /^-?\d{1,5}$/.test(text)) return Number(text);
  try {
    return textReader(type, FOLDER_TEXT_OPTIONS, semantics)(text);
  } catch (error) {
    // Other advice names the options of a format, which do not apply to a folder.
    throw error instanceof BadValue && !error.message.includes(LOSSY_VALUES_KEY) ? new BadValue() : error;
  }
}

export function isPartitionFolder(name: string): boolean {
  return name.includes("=");
}

export function partitionOf(
  file: Pick<ListedFile, "name" | "path">,
  settings: FileSettings,
  semantics: Semantics,
): Partition {
  const values = valuesIn(namesIn(file.name).slice(0, -1), settings, semantics);
  const missing = settings.partitionFields.find(({ name }) => !values.has(name));
  if (missing === undefined) return values;
  throw new UserError(
    `The file '${file.path}' is in no folder named '${missing.name}=…', which the partition column ${quoteName(missing.name)} needs.`,
  );
}

/** Tells whether a folder could hold a row that passes the read's hints. */
export function folderFilter(
  read: RelationRead,
  settings: FileSettings,
  semantics: Semantics,
): (folder: string) => boolean {
  const couldMatch = partitionTest(read, semantics);
  return (folder) => folder.endsWith(CONTINUATION[0]) || couldMatch(valuesIn(namesIn(folder), settings, semantics));
}
