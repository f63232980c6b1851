/** A format of JSON changes whose rows are written as in `json`, so that only its envelope is its own. */

import { kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { DecodeError } from "../format/decoder.ts";
import type { FormatDefinition } from "../format/format.ts";
import { ColumnNames } from "../format/names.ts";
import { type Envelopes, jsonEncoder } from "../json/encoder.ts";
import { jsonFlags, jsonOptionsOf } from "../json/json.ts";
import { type JsonRows, jsonRecords } from "../json/records.ts";
import type { JsonNode, JsonObject } from "../json/tree.ts";
import { asObject, memberOf, rowReader } from "../json/values.ts";
import { Change } from "../rows/table.ts";
import { kernelRecord } from "../text/options.ts";
import { changelogDecoder, readChange, unknownOperation, withOldValues } from "./changelog.ts";
import { Action, actionOf, envelopeReader, type Rule, Style } from "./envelope.ts";
import { type EnvelopeMetadata, withMetadata } from "./envelope-metadata.ts";

/** The rows are in the member `data`, and the old values of an update in `old`. */
export interface ChangeRules {
  readonly style: typeof Style.OneRow | typeof Style.RowList;
  readonly rules: readonly Rule[];
  /** For the error about a `type` that no rule knows. */
  readonly knownTypes: string;
}

export function jsonChangelog(create: FormatDefinition["create"]): FormatDefinition {
  return { create, extension: "json", isPositional: false, holdsVariants: true, inference: null, upload: null };
}

export function jsonChanges(
  envelopes: Envelopes,
  metadata: EnvelopeMetadata,
  rulesFor: (options: OptionReader) => ChangeRules,
): FormatDefinition {
  return jsonChangelog((options, fields) => {
    const { textOptions, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
    const changeRules = rulesFor(options);
    return {
      kind: "row",
      isChangelog: true,
      onBadValue: ignoresErrors ? "null" : undefined,
      charset,
      metadata,
      encoder: (framing) => jsonEncoder(fields, writing, framing, envelopes),
      decoder(target) {
        const read = target.columns.map((index) => fields[index]);
        const rules = { ...semanticsOf(target), textOptions, failsOnMissingField: false };
        const readRow = rowReader(read, rules, fields);
        const names = new ColumnNames(fields);
        const rowsOf: JsonRows = (record, onError) => {
          if (record.kind === "null") return [];
          return changesIn(asObject(record, "the message", record.offset), changeRules, names).flatMap(
            ([json, change]) => readChange(change, (how) => readRow(json, how), onError, target),
          );
        };
        const columns = read.map((field) =>
          kernelField(field, (type) => jsonFlags(type, textOptions, target.timeZone)),
        );
        const whole = withMetadata({ columns, rowsOf }, metadata, target, rules);
        const parser = {
          columns: whole.columns,
          record: kernelRecord(fields, target.columns, textOptions),
          ignoresErrors,
          nextRecord: jsonRecords(whole.rowsOf, options.fullName("charset")),
          kernelReader: envelopeReader({
            ...changeRules,
            old: ["old"],
            new: ["data"],
            leastOldMembers: 0,
            metadata: target.metadata?.map((key) => metadata[key]) ?? [],
          }),
        };
        return changelogDecoder(parser, target);
      },
    };
  });
}

function changesIn(
  message: JsonObject,
  { style, rules, knownTypes }: ChangeRules,
  names: ColumnNames,
): [JsonObject, Change][] {
  const action = actionOf(rules, message);
  if (action === undefined) throw unknownOperation(message, "type", knownTypes);
  if (action === Action.Skip) return [];
  const [data, old] = [message.members.get("data"), memberOf(message, "old")];
  const changesOf = (row: JsonObject, oldValues: JsonNode | undefined): [JsonObject, Change][] =>
    action === Action.Update
      ? [
          [withOldValues(row, oldValues, names), Change.UpdateBefore],
          [row, Change.Insert],
        ]
      : [[row, action === Action.Delete ? Change.Delete : Change.Insert]];
  if (style === Style.OneRow) return changesOf(asObject(data, '"data"', message.offset), old);
  if (data?.kind !== "array") throw new DecodeError('"data" is not an array of rows.', (data ?? message).offset);
  return data.items.flatMap((item, index) =>
    changesOf(asObject(item, 'a row of "data"', item.offset), old?.kind === "array" ? old.items[index] : undefined),
  );
}
