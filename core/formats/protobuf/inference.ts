/** The columns that a message stands for. As in Confluent Cloud, a oneof is a ROW of its members. */
import * as types from "../../types/sql-type.ts";
import { decimalType, NARROW_INTEGERS, notedPrecision, notedTimestamp, RowTypes } from "../confluent/inferred-types.ts";
import { entryFields, isRepeated, type ProtoField, type ProtoMessage, wrappedField } from "./schema.ts";
import { integerRange } from "./wire.ts";

const SCALARS = {
  bool: types.BOOLEAN,
  float: types.FLOAT,
  double: types.DOUBLE,
  string: types.STRING,
  enum: types.STRING,
  bytes: types.BYTES,
} as const;
/** As many digits as the greatest uint64 has. */
const UNSIGNED_LONG = types.decimal(20, 0);

export function protoFields(root: ProtoMessage): readonly types.Field[] {
  const rows = new RowTypes();
  const membersOf = (fields: readonly ProtoField[]) =>
    fields.map((field) => ({ name: field.name, type: fieldType(field) }));
  const rowOf = (message: ProtoMessage): types.SqlType | undefined =>
    rows.rowOf(message, () =>
      Array.from(Map.groupBy(message.fields, ({ name, oneof }) => oneof ?? name)).flatMap(([name, fields]) =>
        fields[0].oneof === undefined ? membersOf(fields) : { name, type: rows.rowOf(fields, () => membersOf(fields)) },
      ),
    );

  function fieldType(field: ProtoField): types.SqlType | undefined {
    const isEntry = field.type.kind === "message" && (field.label === "map" || /Entry$/.test(field.type.name));
    const value = valueType(field);
    if (!value || !isRepeated(field))
      return value && field.label === "optional" && field.notes["flink.notNull"] !== "true"
        ? types.withNullable(value, true)
        : value;
    if (!isEntry || !entryFields(field.type) || value.kind !== "ROW") return types.notNull(types.arrayOf(value));
    const [key, held] = value.fields.map(({ type }) => type);
    return (
      held && types.notNull(field.notes["flink.type"] === "multiset" ? types.multisetOf(key) : types.mapOf(key, held))
    );
  }

  /** It is NOT NULL, unless a wrapper may lack it. */
  function valueType(field: ProtoField): types.SqlType | undefined {
    const { type } = field;
    const wrapped = wrappedField(field);
    if (wrapped) {
      const wrapper = rows.rowOf(type, () => membersOf([wrapped]));
      return wrapper?.kind === "ROW" ? wrapper.fields[0].type : undefined;
    }
    const own = type.kind === "message" && !type.standsFor ? rowOf(type) : scalarType(field);
    return own && types.notNull(own);
  }

  const row = rowOf(root);
  return row?.kind === "ROW" ? row.fields : [];
}

function scalarType({ type, notes }: ProtoField): types.SqlType {
  if (type.kind === "message") {
    if (type.standsFor === "timestamp") return notedTimestamp(notes, 9);
    if (type.standsFor === "time") return types.time(Math.min(3, notedPrecision(notes, 3)));
    return type.standsFor === "date" ? types.DATE : decimalType(notes.precision, notes.scale);
  }
  if (type.kind in SCALARS) return SCALARS[type.kind as keyof typeof SCALARS];
  const { bits, isSigned } = integerRange(type);
  if (bits === 64) return isSigned ? types.BIGINT : UNSIGNED_LONG;
  return isSigned ? (NARROW_INTEGERS[String(notes["connect.type"])] ?? types.INT) : types.BIGINT;
}
