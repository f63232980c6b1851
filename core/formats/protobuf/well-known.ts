/** The types that every Schema Registry knows without a reference, beyond those that protobufjs does. */

/** By package, and then by name: each field's type and name, numbered from 1. */
const WELL_KNOWN_MESSAGES: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  "confluent.type": { Decimal: "bytes value, uint32 precision, int32 scale" },
  "google.type": {
    Color: "float red, float green, float blue, google.protobuf.FloatValue alpha",
    Date: "int32 year, int32 month, int32 day",
    DateTime:
      "int32 year, int32 month, int32 day, int32 hours, int32 minutes, int32 seconds, int32 nanos, " +
      "google.protobuf.Duration utc_offset, TimeZone time_zone",
    Decimal: "string value",
    Expr: "string expression, string title, string description, string location",
    Fraction: "int64 numerator, int64 denominator",
    Interval: "google.protobuf.Timestamp start_time, google.protobuf.Timestamp end_time",
    LatLng: "double latitude, double longitude",
    LocalizedText: "string text, string language_code",
    Money: "string currency_code, int64 units, int32 nanos",
    PostalAddress:
      "int32 revision, string region_code, string language_code, string postal_code, string sorting_code, " +
      "string administrative_area, string locality, string sublocality, repeated string address_lines, " +
      "repeated string recipients, string organization",
    Quaternion: "double x, double y, double z, double w",
    TimeOfDay: "int32 hours, int32 minutes, int32 seconds, int32 nanos",
    TimeZone: "string id, string version",
  },
};

/** In `google.type`, numbered from 0. */
const WELL_KNOWN_ENUMS = {
  CalendarPeriod: "CALENDAR_PERIOD_UNSPECIFIED DAY WEEK FORTNIGHT MONTH QUARTER HALF YEAR",
  DayOfWeek: "DAY_OF_WEEK_UNSPECIFIED MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY",
  Month: "MONTH_UNSPECIFIED JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER",
};

/** The messages that stand for one of SQL's scalars. */
export const SCALAR_MESSAGES = {
  timestamp: { name: "google.protobuf.Timestamp", file: "google/protobuf/timestamp.proto" },
  date: { name: "google.type.Date", file: "google/type/date.proto" },
  time: { name: "google.type.TimeOfDay", file: "google/type/timeofday.proto" },
  decimal: { name: "confluent.type.Decimal", file: "confluent/type/decimal.proto" },
} as const;

export type ScalarMessage = keyof typeof SCALAR_MESSAGES;

export function scalarMessageNamed(name: string): ScalarMessage | undefined {
  return (Object.keys(SCALAR_MESSAGES) as ScalarMessage[]).find((kind) => SCALAR_MESSAGES[kind].name === name);
}

/** One text for each type. */
export function wellKnownSources(): Map<string, string> {
  const numbered = (parts: string[], first: number): string =>
    parts.map((part, index) => `${part} = ${index + first};`).join(" ");
  const source = (scope: string, keyword: string, name: string, body: string): [string, string] => [
    `${scope}.${name}`,
    `syntax = "proto3"; package ${scope}; ${keyword} ${name} { ${body} }`,
  ];
  return new Map([
    ...Object.entries(WELL_KNOWN_MESSAGES).flatMap(([scope, messages]) =>
      Object.entries(messages).map(([name, fields]) => source(scope, "message", name, numbered(fields.split(","), 1))),
    ),
    ...Object.entries(WELL_KNOWN_ENUMS).map(([name, symbols]) =>
      source("google.type", "enum", name, numbered(symbols.split(" "), 0)),
    ),
  ]);
}
