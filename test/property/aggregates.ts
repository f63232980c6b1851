/** Random calls of aggregate and window functions. */
import { either, flinkOnly, sql } from "./dialects.ts";
import { expression, predicate, someType, sortKey, typed } from "./expressions.ts";
import { isNumeric, isOrdered, TYPES } from "./types.ts";

/**
 * A call of the given type. `arrival` is the column that tells DuckDB the order in which rows came, if there is one.
 * With `over` it is a window call, and `over.isTotal` says that the frame's order leaves no ties.
 */
export function aggregateCall(random, { columns, arrival }, type, over) {
  const scope = { columns };
  const value = expression(random, scope, type);
  const distinct = random.chance(0.25) ? "DISTINCT " : "";
  const condition = !over && random.chance(0.2) ? predicate(random, scope, 0) : null;
  const suffix = over ? sql` OVER (${over.window})` : condition ? sql` FILTER (WHERE ${condition})` : "";
  const call = (name, ...args) => sql`${name}(${distinct}${args})${suffix}`;
  const asOwnType = (text) => sql`CAST(${text} AS ${TYPES[type].name})`;

  const inArrivalOrder = (name, duckName, keepsNulls) => {
    const flink = sql`${name}(${value})${suffix}`;
    const filter = sql`FILTER (WHERE ${condition ?? "TRUE"} AND ${keepsNulls ? "TRUE" : sql`${value} IS NOT NULL`})`;
    return arrival ? either(flink, sql`${duckName}(${value} ORDER BY ${arrival}) ${filter}`) : flinkOnly(flink);
  };
  const forms = [];
  if (isOrdered(type))
    forms.push(
      () => call("MIN", value),
      () => call("MAX", value),
    );
  if (isNumeric(type)) {
    const sum = call("SUM", value);
    const exact = type === "int" || type === "bigint" ? either(sum, asOwnType(sum)) : sum;
    forms.push(
      () => exact,
      () => exact,
    );
  }
  if (type === "bigint") {
    const counted = () => call("COUNT", expression(random, scope, someType(random, scope)));
    forms.push(
      () => sql`COUNT(*)${suffix}`,
      () => sql`COUNT(*)${suffix}`,
      counted,
      counted,
      counted,
    );
  }
  if (type === "int") forms.push(() => either(call("AVG", value), asOwnType(sql`trunc(${call("AVG", value)})`)));
  if (type === "decimal") forms.push(() => asOwnType(sql`FLOOR(${call("AVG", value)})`));
  if (type === "double") {
    const spread = random.pick(["VAR_POP", "VAR_SAMP", "STDDEV_POP", "STDDEV_SAMP"]);
    forms.push(
      () => sql`(FLOOR(${call("AVG", value)} * 4) / 4)`,
      () => sql`FLOOR(${call(spread, value)} + 0.0001)`,
    );
  }
  if (over?.isTotal) {
    const name = random.pick(["FIRST_VALUE", "LAST_VALUE"]);
    forms.push(() => sql`${name}(${value}${either("", " IGNORE NULLS")})${suffix}`);
  }
  if (type === "array") {
    const item = expression(random, scope, "int");
    const order = over ? "" : sql` ORDER BY ${sortKey(random, item)}`;
    forms.push(() => sql`ARRAY_AGG(${item}${order})${suffix}`);
  }
  if (!over && random.chance(0.3)) {
    forms.push(() =>
      inArrivalOrder(
        ...random.pick([
          ["FIRST_VALUE", "first"],
          ["LAST_VALUE", "last"],
        ]),
      ),
    );
    if (type === "string") {
      const any = expression(random, scope, random.pick(["int", "string", "boolean"]));
      forms.push(
        () => inArrivalOrder("LISTAGG", "string_agg"),
        () => flinkOnly(sql`JSON_ARRAYAGG(${any})`),
        () => flinkOnly(sql`CAST(${call("COLLECT", any)} AS STRING)`),
        () => flinkOnly(sql`CAST(${call("ARRAY_AGG", any)} AS STRING)`),
      );
    }
  }
  return typed(type, random.pick(forms)());
}

/** Calls whose answers are the same whatever the order of ties, or with `isTotal` any calls. */
export function windowCall(random, columns, { partition, order, isTotal }) {
  const scope = { columns };
  const ordered = sql`${partition} ORDER BY ${order.map(({ key }) => key)}`;
  const aggregate = (window, total) =>
    aggregateCall(random, scope, someType(random, scope, total ? undefined : isOrdered), { window, isTotal: total });
  const bigint = (call) => typed("bigint", sql`${call} OVER (${ordered})`);
  const forms = [
    () => bigint(random.pick(["RANK()", "DENSE_RANK()"])),
    () => typed("double", sql`FLOOR(${random.pick(["PERCENT_RANK", "CUME_DIST"])}() OVER (${ordered}) * 16)`),
    () => aggregate(partition, false),
    () => aggregate(ordered, false),
  ];
  const offset = order.length === 1 && RANGE_OFFSETS[order[0].type];
  const inRange = () => aggregate(sql`${ordered} RANGE ${frame(random, offset)}`, false);
  if (offset) forms.push(inRange, inRange, inRange);
  if (isTotal) {
    const inRows = () => aggregate(sql`${ordered} ROWS ${frame(random, (count) => count)}`, true);
    const shift = () => {
      const type = someType(random, scope);
      const args = [expression(random, scope, type), random.below(3), expression(random, scope, type, 0)];
      const [name, nulls] = [random.pick(["LAG", "LEAD"]), random.pick(["", "", " IGNORE NULLS"])];
      return typed(type, sql`${name}(${args.slice(0, 1 + random.below(3))}${nulls}) OVER (${ordered})`);
    };
    forms.push(inRows, inRows, inRows, shift, shift, () => bigint(random.pick(["ROW_NUMBER()", "NTILE(3)"])));
  }
  return random.pick(forms)();
}

const RANGE_OFFSETS = {
  int: (count) => count,
  bigint: (count) => count,
  decimal: (count) => `${count}.5`,
  double: (count) => count,
  date: (count) => `INTERVAL '${count}' DAY`,
  timestamp: (count) => `INTERVAL '${count * 2}' SECOND`,
};

function frame(random, offset) {
  const [start, end] = [random.below(7) - 3, random.below(7) - 3].sort((a, b) => a - b);
  const bound = (at) => (at === 0 ? "CURRENT ROW" : `${offset(Math.abs(at))} ${at < 0 ? "PRECEDING" : "FOLLOWING"}`);
  const from = random.chance(0.3) ? "UNBOUNDED PRECEDING" : bound(start);
  return `BETWEEN ${from} AND ${random.chance(0.2) ? "UNBOUNDED FOLLOWING" : bound(end)}`;
}
