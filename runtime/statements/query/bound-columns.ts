/** A query is bound before it takes its snapshot, and an evolution may commit in between. Its files would be misread. */
import type { RelationRead } from "../../../core/plan/reads.ts";
import { type Field, sameType } from "../../../core/types/sql-type.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import { storedTable } from "../../jobs/inputs/current-tables.ts";
import { redefinedError } from "../../planner/resolver.ts";
import type { Services } from "../../services/services.ts";

export function requireColumns(table: StoredTable, fields: readonly Field[]): void {
  const types = new Map(table.layout.fields.map(({ name, type }) => [name, type]));
  for (const { name, type } of fields) {
    const current = types.get(name);
    if (!current || !sameType(current, type)) throw redefinedError(table);
  }
}

export function requireColumnsOf(services: Services, reads: readonly RelationRead[]): void {
  for (const { relation, columns } of reads) {
    if (!relation.stored) continue;
    const fields = columns.map((column) => relation.columns[column]).filter(({ metadata }) => !metadata);
    requireColumns(storedTable(services, relation.id), fields);
  }
}
