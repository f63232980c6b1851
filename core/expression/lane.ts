import { Physical, physicalOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";

/** How a type's values lie in a vector. The numbers are the kernel's, in `assembly/expression/vector.ts`. */
export const Lane = { Bits: 0, Long: 1, Double: 2, Wide: 3, Text: 4 } as const;
export type Lane = (typeof Lane)[keyof typeof Lane];

export function laneOf(type: SqlType): Lane {
  if (type.kind === "BOOLEAN") return Lane.Bits;
  switch (physicalOf(type)) {
    case Physical.F32:
    case Physical.F64:
      return Lane.Double;
    case Physical.I128:
      return Lane.Wide;
    case Physical.Bytes:
      return Lane.Text;
    default:
      return Lane.Long;
  }
}
