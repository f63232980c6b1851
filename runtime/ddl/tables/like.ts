/** CREATE TABLE … LIKE, by Flink's rules: the source's clauses come first, and a clash is an error unless OVERWRITING. */
import { type Span, UserError } from "../../../core/errors.ts";
import type { LikeFeature, TableClauses, TableElement, TableLike } from "../../../core/sql/ast/table.ts";
import { isColumn } from "./alterations.ts";

type Strategy = TableLike["options"][number]["strategy"];
type Feature = Exclude<LikeFeature, "ALL">;

const OVERWRITABLE: readonly LikeFeature[] = ["GENERATED", "METADATA", "OPTIONS", "WATERMARKS"];

const FEATURES: Readonly<Record<Exclude<TableElement["kind"], "physical">, Feature>> = {
  computed: "GENERATED",
  metadata: "METADATA",
  watermark: "WATERMARKS",
  primaryKey: "CONSTRAINTS",
};

export function mergeClauses(source: TableClauses, own: TableClauses, like: TableLike): TableClauses {
  const strategyOf = strategiesOf(like);
  const isTaken = (feature: Feature): boolean => strategyOf(feature) !== "EXCLUDING";
  const clash = (feature: Feature, subject: string, span: Span): void => {
    if (strategyOf(feature) !== "INCLUDING") return;
    const ways = OVERWRITABLE.includes(feature) ? `OVERWRITING or EXCLUDING ${feature}` : `EXCLUDING ${feature}`;
    throw new UserError(`The table after LIKE already has ${subject}. Add ${ways}.`, span);
  };

  const inherited = source.elements.filter(({ kind }) => kind === "physical" || isTaken(FEATURES[kind]));
  const elements = [...inherited];
  for (const element of own.elements) {
    const index = inherited.findIndex((other) => subjectOf(other) === subjectOf(element));
    if (index < 0) {
      elements.push(element);
      continue;
    }
    if (element.kind === "physical" || element.kind !== inherited[index].kind) {
      throw new UserError(`The table after LIKE already has ${subjectOf(element)}.`, element.span);
    }
    clash(FEATURES[element.kind], subjectOf(element), element.span);
    elements[index] = element;
  }

  const options = isTaken("OPTIONS") ? source.options : [];
  for (const { key, span } of own.options) {
    if (options.some((option) => option.key === key)) clash("OPTIONS", `the option '${key}'`, span);
  }
  if (own.partitionBy.length > 0 && source.partitionBy.length > 0) {
    clash("PARTITIONS", "partitions", own.partitionBy[0].span);
  }
  if (own.distribution && source.distribution) clash("DISTRIBUTION", "a distribution", own.distribution.span);
  return {
    ...own,
    elements,
    options: [...options.filter(({ key }) => !own.options.some((option) => option.key === key)), ...own.options],
    partitionBy: own.partitionBy.length === 0 && isTaken("PARTITIONS") ? source.partitionBy : own.partitionBy,
    distribution: own.distribution ?? (isTaken("DISTRIBUTION") ? source.distribution : null),
  };
}

export function strategiesOf({ options, span }: TableLike): (feature: Feature) => Strategy {
  const given = new Map<LikeFeature, Strategy>();
  for (const { feature, strategy } of options) {
    if (given.has(feature)) throw new UserError(`LIKE names ${feature} twice.`, span);
    if (strategy === "OVERWRITING" && !OVERWRITABLE.includes(feature)) {
      throw new UserError(`OVERWRITING is for ${OVERWRITABLE.join(", ")}, and not for ${feature}.`, span);
    }
    given.set(feature, strategy);
  }
  return (feature) => given.get(feature) ?? given.get("ALL") ?? (feature === "OPTIONS" ? "OVERWRITING" : "INCLUDING");
}

function subjectOf(element: TableElement): string {
  if (isColumn(element)) return `the column '${element.name.name}'`;
  return element.kind === "watermark" ? "a watermark" : "a PRIMARY KEY";
}
