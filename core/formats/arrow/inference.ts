/** The SQL types that hold an Arrow schema's columns. All are nullable, as those of other files are. */
import * as arrow from "apache-arrow";
import * as types from "../../types/sql-type.ts";
import { ListView, RunEndEncoded } from "./layouts.ts";
import { Uuid } from "./types.ts";

const { DataType, Type } = arrow;

/** By their bits. An unsigned integer needs twice as many. */
const INTEGERS: Readonly<Record<number, types.SqlType>> = {
  8: types.TINYINT,
  16: types.SMALLINT,
  32: types.INT,
  64: types.BIGINT,
  128: types.decimal(20, 0),
};

export function fieldsOf(fields: readonly arrow.Field[]): types.Field[] {
  return fields.map(({ name, type }) => ({ name, type: typeOf(type) }));
}

function typeOf(type: arrow.DataType): types.SqlType {
  if (type instanceof Uuid) return types.STRING;
  if (DataType.isDictionary(type)) return typeOf(type.dictionary);
  if (DataType.isInt(type)) return INTEGERS[type.bitWidth * (type.isSigned ? 1 : 2)];
  if (DataType.isFloat(type)) return type.precision === arrow.Precision.DOUBLE ? types.DOUBLE : types.FLOAT;
  if (DataType.isTimestamp(type)) return (type.timezone ? types.timestampLtz : types.timestamp)(3 * type.unit);
  if (DataType.isDecimal(type)) {
    const { precision, scale } = type;
    const fits = precision <= types.MAX_DECIMAL_PRECISION && scale >= 0 && scale <= precision;
    return fits ? types.decimal(precision, scale) : types.STRING;
  }
  const parts = fieldsOf(type.children ?? []);
  switch (type.typeId) {
    case Type.Bool:
      return types.BOOLEAN;
    case Type.Date:
      return types.DATE;
    case Type.Time:
      return types.time(3);
    case Type.Duration:
      return types.INTERVAL_DAY_TIME;
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
    case Type.FixedSizeBinary:
      return types.BYTES;
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList:
      return types.arrayOf(parts[0].type);
    case Type.Map: {
      const [key, value] = fieldsOf(type.children[0].type.children);
      return types.mapOf(key.type, value.type);
    }
    case Type.Struct:
      if (type instanceof RunEndEncoded) return parts[1].type;
      return type instanceof ListView ? types.arrayOf(parts[0].type) : types.rowOf(parts);
    default:
      return types.STRING;
  }
}
