/** All that the caller may see of the current catalog, for a protocol that describes tables in its own terms. */
import type { Privilege } from "../../../core/sql/ast/access.ts";
import { scriptWithoutSecrets } from "../../../core/sql/script-secrets.ts";
import type { Field } from "../../../core/types/sql-type.ts";
import { type CatalogObject, isGone } from "../../catalog/objects/definitions.ts";
import type { StatementContext } from "../context/context.ts";
import { listOutside } from "../context/outside.ts";
import { fieldsOf } from "./information-schema.ts";

export interface Listing {
  readonly catalog: string;
  readonly catalogs: readonly string[];
  readonly databases: readonly { readonly name: string; readonly comment: string | null }[];
  readonly objects: readonly ListedObject[];
}

export interface ListedObject {
  readonly id: string;
  readonly database: string;
  readonly name: string;
  readonly comment: string | null;
  readonly columns: readonly (Field & { readonly comment?: string })[];
  readonly key: readonly string[];
  /** Set for a view. */
  readonly query?: string;
  /** Those that the caller has, and that the object takes. */
  readonly privileges: readonly Privilege[];
}

export async function listing(context: StatementContext): Promise<Listing> {
  const { access, catalog, planner, resolver, session } = context;
  await listOutside(context, session.catalog);
  const listed = (object: CatalogObject): ListedObject => {
    const isWritable = object.kind === "table" && !object.materialization;
    const privileges: Privilege[] = isWritable ? ["SELECT", "INSERT", "UPDATE", "DELETE"] : ["SELECT"];
    return {
      id: object.id,
      database: object.name[1],
      name: object.name[2],
      comment: object.comment,
      columns: fieldsOf(context, object),
      key: (object.kind === "table" && object.schema.primaryKey?.columns) || [],
      query: object.kind === "view" ? scriptWithoutSecrets(object.query) : undefined,
      privileges: privileges.filter((privilege) => access.has(privilege, object)),
    };
  };
  return planner.settle(() => {
    // This refuses a caller whose token has been reset, even if there is no table to ask about.
    void access.role;
    const names = catalog.objects.databaseNames(session.catalog);
    return {
      catalog: session.catalog,
      catalogs: catalog.objects.catalogNames(),
      databases: names.map((name) => ({
        name,
        comment: catalog.objects.namespace(session.catalog, name)?.comment ?? null,
      })),
      objects: names
        .flatMap((name) => resolver.objectsIn(session.catalog, name))
        .filter((object) => !isGone(object))
        .map(listed),
    };
  });
}
