/** A writer's rows in a lake table's own columns, which others may have added to, renamed or widened. */
import type { Batch, Column } from "../../../../core/batch/batch.ts";
import { splitNested } from "../../../../core/batch/nested.ts";
import { itemTypes } from "../../../../core/batch/value-codec.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { Evaluator } from "../../../../core/expression/evaluator.ts";
import { keepAs } from "../../../../core/functions/calls/call.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { nestColumns } from "../../../../core/kernel/nesting.ts";
import { columnRef } from "../../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../../core/types/semantics.ts";
import { isNested, type SqlType, sameType, typeName } from "../../../../core/types/sql-type.ts";
import type { SinkRequest } from "../../connector/sink.ts";
import type { LakeField } from "../contract/schema.ts";

export class Conformer {
  /** For each of the writer's columns, the table's field that takes it. */
  readonly targets: readonly LakeField[];
  readonly #makers: readonly ((batch: Batch) => Column)[];

  /** `subject` names the table in an error. */
  constructor({ table, columns, kernel }: SinkRequest, fields: readonly LakeField[], subject: string) {
    this.targets = columns.map(({ name }) => {
      const declared = table.schema.columns.find((column) => column.name === name);
      const id = declared?.kind === "physical" ? declared.fieldId : undefined;
      const field = fields.find((one) => (id === undefined ? one.name === name : one.id === id));
      if (field) return field;
      throw new UserError(`${subject} no longer has the column '${name}'.`);
    });
    this.#makers = fields.map((field) => {
      const { name, type, writeDefault = null } = field;
      const index = this.targets.indexOf(field);
      if (index >= 0) {
        const convert = converter(kernel, columns[index].type, type, `column '${name}'`);
        return (batch) => convert(batch.columns[index]);
      }
      if (writeDefault !== null || type.nullable) return ({ length }) => constantColumn(type, writeDefault, length);
      throw new UserError(`${subject} has gained the column '${name}', which is NOT NULL and is not written here.`);
    });
  }

  conform(batch: Batch): Batch {
    return { ...batch, columns: this.#makers.map((make) => make(batch)) };
  }
}

/** It changes no value, and fails at one that the other type cannot hold. */
export function converter(kernel: Kernel, from: SqlType, to: SqlType, place: string): (column: Column) => Column {
  if (sameType(from, to)) return (column) => ({ ...column, type: to });
  if (!isNested(from) && !isNested(to)) {
    const context = { ...FIXED_SEMANTICS, nowMs: () => Number.NaN, random: () => Number.NaN };
    const cast = new Evaluator([keepAs(columnRef(0, from), to, place)], kernel, context);
    return (column) => ({ ...cast.evaluate({ length: column.length, columns: [column], weights: null })[0], type: to });
  }
  const [own, wanted] = [from, to].map((type) => (isNested(type) ? itemTypes(type) : []));
  if (own.length !== wanted.length || (from.kind === "ROW") !== (to.kind === "ROW")) {
    throw new UserError(`The ${place} is now ${typeName(to)}, and cannot take ${typeName(from)}.`);
  }
  const converters = own.map((type, index) => converter(kernel, type, wanted[index], place));
  return (column) => {
    const { entries, parts } = splitNested(column);
    const converted = parts.map((part, index) => converters[index](part));
    const nested = nestColumns(kernel, { ...column, type: to }, converted, entries);
    if (nested) return nested;
    throw new UserError(`The ${place} holds a NULL where its type says NOT NULL.`);
  };
}
