import type { Column } from "../../batch/batch.ts";
import { columnOf } from "../../batch/values.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { Physical, physicalOf } from "../../types/physical.ts";
import { type SqlType, STRING } from "../../types/sql-type.ts";

/** How a type's values lie in a vector. The numbers are the kernel's, in `assembly/expression/vector.ts`. */
export const VectorType = { Bits: 0, Long: 1, Double: 2, Wide: 3, Text: 4 } as const;
export type VectorType = (typeof VectorType)[keyof typeof VectorType];

export function vectorTypeOf(type: SqlType): VectorType {
  if (type.kind === "BOOLEAN") return VectorType.Bits;
  switch (physicalOf(type)) {
    case Physical.F32:
    case Physical.F64:
      return VectorType.Double;
    case Physical.I128:
      return VectorType.Wide;
    case Physical.Bytes:
      return VectorType.Text;
    default:
      return VectorType.Long;
  }
}

/** The one value of a column, on every row. */
export function constantVector(kernel: Kernel, column: Column): Address {
  const [{ wasm }, vectorType] = [kernel, vectorTypeOf(column.type)];
  return column.validity
    ? wasm.vectorOfNulls(vectorType)
    : wasm.vectorOfConstant(kernel.putColumns([column]), vectorType);
}

/** A list of values that the kernel reads by index, whatever the batch's length. */
export function listVector(kernel: Kernel, column: Column): Address {
  return kernel.wasm.vectorOfList(kernel.putColumns([column]), vectorTypeOf(column.type), column.length);
}

export function textVector(kernel: Kernel, text: string): Address {
  return constantVector(kernel, columnOf(STRING, [text]));
}
