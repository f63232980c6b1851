/** ALTER and DROP. */
import type { AlterNamespace, AlterView } from "../ast/statement.ts";
import type {
  Assignment,
  MaterializedTableChange,
  OptionChange,
  PlainTableChange,
  Rename,
  TableChange,
} from "../ast/table.ts";
import type { Cursor } from "../cursor.ts";
import { objectKind, objectName, temporary, type Unplaced } from "./objects.ts";
import { optionList, withOptions } from "./options.ts";
import {
  atMaterializedDefinition,
  distribution,
  freshness,
  materializedDefinition,
  partition,
  refreshMode,
  tableElement,
} from "./table-clauses.ts";

export function drop(cursor: Cursor): Unplaced {
  const isTemporary = temporary(cursor);
  if (isTemporary && cursor.at("MATERIALIZED")) cursor.refuse("A TEMPORARY materialized table");
  const object = objectKind(cursor, "DROP");
  const ifExists = cursor.accept("IF", "EXISTS");
  const name = objectName(cursor, object);
  const cascade = cursor.acceptOneOf(["CASCADE", "RESTRICT"]) === "CASCADE";
  return { kind: "drop", object, name, temporary: isTemporary, ifExists, cascade };
}

export function alter(cursor: Cursor): Unplaced {
  const object = objectKind(cursor, "ALTER");
  if (object === "function") cursor.refuse("ALTER FUNCTION", "Use CREATE OR REPLACE FUNCTION.");
  const ifExists = (object === "table" || object === "materializedTable") && cursor.accept("IF", "EXISTS");
  const name = objectName(cursor, object);
  switch (object) {
    case "catalog":
    case "database": {
      const change = cursor.choose<AlterNamespace["change"]>({
        SET: () => setOptions(cursor),
        RESET: () => resetOptions(cursor),
        COMMENT: () => ({ kind: "setComment", comment: cursor.string() }),
      });
      return { kind: object === "catalog" ? "alterCatalog" : "alterDatabase", name, change };
    }
    case "view": {
      const change = cursor.choose<AlterView["change"]>({
        RENAME: () => rename(cursor),
        AS: () => ({ kind: "redefine", query: cursor.query() }),
      });
      return { kind: "alterView", name, change };
    }
    case "table":
      return { kind: "alterTable", name, ifExists, change: plainChange(cursor) };
    case "materializedTable":
      return { kind: "alterMaterializedTable", name, ifExists, change: materializedChange(cursor) };
  }
}

function sharedChanges(cursor: Cursor): Record<string, () => TableChange> {
  return {
    ADD: () => addOrModify(cursor, "add"),
    MODIFY: () => addOrModify(cursor, "modify"),
    DROP: () => dropPart(cursor),
    SET: () => setOptions(cursor),
    RESET: () => resetOptions(cursor),
    RENAME: () => rename(cursor),
  };
}

function plainChange(cursor: Cursor): PlainTableChange {
  if (cursor.at("ADD", "PARTITION", "(") || cursor.at("ADD", "IF", "NOT")) {
    cursor.next();
    const ifNotExists = cursor.accept("IF", "NOT", "EXISTS");
    const partitions = [];
    do partitions.push({ values: requiredPartition(cursor), options: withOptions(cursor) });
    while (cursor.accept(",") || cursor.at("PARTITION"));
    return { kind: "addPartitions", ifNotExists, partitions };
  }
  if (cursor.at("DROP", "PARTITION", "(") || cursor.at("DROP", "IF", "EXISTS")) {
    cursor.next();
    return {
      kind: "dropPartitions",
      ifExists: cursor.accept("IF", "EXISTS"),
      partitions: cursor.list(requiredPartition),
    };
  }
  if (!cursor.at("RENAME", "TO") && cursor.accept("RENAME")) {
    columnWord(cursor);
    const from = cursor.identifier("a column name");
    cursor.expect("TO");
    return { kind: "renameColumn", from, to: cursor.identifier("a column name") };
  }
  return cursor.choose(sharedChanges(cursor));
}

function materializedChange(cursor: Cursor): MaterializedTableChange {
  if (atMaterializedDefinition(cursor)) return { kind: "redefine", definition: materializedDefinition(cursor) };
  if (cursor.accept("SET", "FRESHNESS")) return { kind: "setFreshness", freshness: freshness(cursor) };
  if (cursor.accept("SET", "REFRESH_MODE")) return { kind: "setRefreshMode", refreshMode: refreshMode(cursor) };
  return cursor.choose<MaterializedTableChange>({
    SUSPEND: () => ({ kind: "suspend" }),
    RESUME: () => ({ kind: "resume", options: withOptions(cursor) }),
    REFRESH: () => ({ kind: "refresh", partition: partition(cursor) }),
    REBUILD: () => ({ kind: "rebuild" }),
    ROLLBACK: () => ({ kind: "rollback" }),
    ...sharedChanges(cursor),
  });
}

function requiredPartition(cursor: Cursor): Assignment[] {
  return cursor.at("PARTITION") ? partition(cursor) : cursor.fail("PARTITION");
}

/** Flink has no COLUMN here, but other dialects do, and habits carry over. */
function columnWord(cursor: Cursor): void {
  cursor.accept("COLUMN");
}

function addOrModify(cursor: Cursor, kind: "add" | "modify"): TableChange {
  if (["BY", "INTO"].includes(cursor.peek(1).key) && cursor.accept("DISTRIBUTION")) {
    return { kind: `${kind}Distribution`, distribution: distribution(cursor) };
  }
  columnWord(cursor);
  const element = () => tableElement(cursor, true);
  return { kind, elements: cursor.at("(") ? cursor.parenthesizedList(element).flat() : element() };
}

function dropPart(cursor: Cursor): TableChange {
  if (cursor.accept("PRIMARY", "KEY")) return { kind: "dropPrimaryKey" };
  if (cursor.accept("WATERMARK")) return { kind: "dropWatermark" };
  if (cursor.accept("DISTRIBUTION")) return { kind: "dropDistribution" };
  if (cursor.accept("CONSTRAINT")) return { kind: "dropConstraint", name: cursor.identifier() };
  columnWord(cursor);
  return { kind: "dropColumns", columns: cursor.at("(") ? cursor.identifiers() : [cursor.identifier("a column name")] };
}

function setOptions(cursor: Cursor): OptionChange {
  if (cursor.at("(", ")")) cursor.refuse("SET with no options");
  return { kind: "setOptions", options: optionList(cursor) };
}

function resetOptions(cursor: Cursor): OptionChange {
  if (cursor.at("(", ")")) cursor.refuse("RESET with no keys");
  return {
    kind: "resetOptions",
    keys: cursor.parenthesizedList(() => cursor.key("an option's key")),
  };
}

function rename(cursor: Cursor): Rename {
  cursor.expect("TO");
  return { kind: "rename", to: cursor.name("the new name") };
}
