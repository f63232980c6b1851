/**
 * What one caller may do. A role is a ceiling, and grants and ownership give rights under it. Each answer is read from
 * the catalog, so a REVOKE or a DROP USER holds at once for sessions that are open.
 */
import { UserError } from "../../core/errors.ts";
import type { Privilege, Role } from "../../core/sql/ast/access.ts";
import type { Catalog } from "../catalog/catalog.ts";
import { type CatalogObject, fullName, kindOf } from "../catalog/objects/definitions.ts";
import { SAMPLE_CATALOG } from "../catalog/objects/samples.ts";

export class DeniedError extends UserError {}

/** How a caller got its rights, which decides when they end. */
export type Credential =
  /** A program that has the data directory open. It has all rights, or those of a user whom it names. */
  | { readonly kind: "trusted"; readonly user: string | null }
  /** A caller on loopback with no token has all rights until a user exists. */
  | { readonly kind: "anonymous"; readonly user: null }
  /** Resetting the token ends what was begun with it. */
  | { readonly kind: "token"; readonly user: string; readonly tokenHash: string };

/** To call a function is to read it, and SQL has another word for that. */
export function privilegeName(privilege: Privilege, object?: CatalogObject): string {
  return privilege === "SELECT" && object?.kind === "function" ? "EXECUTE" : privilege;
}

export class Access {
  constructor(
    private readonly catalog: Catalog,
    private credential: Credential,
  ) {}

  /** The rights of a user, whatever becomes of their token. With null, all rights. */
  static of(catalog: Catalog, user: string | null): Access {
    return new Access(catalog, { kind: "trusted", user });
  }

  get user(): string | null {
    return this.credential.user;
  }

  get role(): Role {
    const { credential } = this;
    const { users } = this.catalog;
    if (credential.kind === "anonymous" && users.exist) {
      throw new DeniedError("This server has users now, so every caller needs a token.");
    }
    if (credential.user === null) return "admin";
    const user = credential.kind === "token" ? users.withToken(credential.tokenHash) : users.named(credential.user);
    if (!user) throw new DeniedError(`The user '${this.user}' does not exist, or its token has been reset.`);
    return user.role;
  }

  /** Lets a script run on after a statement of its own has ended the credential that it began with. */
  continueAs(user: string, tokenHash: string): void {
    if (this.credential.kind !== "trusted") this.credential = { kind: "token", user, tokenHash };
  }

  get isAdmin(): boolean {
    return this.role === "admin";
  }

  /** Whether the caller may learn that the object exists, and how it is defined. */
  sees(object: CatalogObject): boolean {
    return this.isAdmin || this.#privilegesOn(object).some((privilege) => privilege !== "CREATE");
  }

  /** By its id, which for another session's temporary table is in no catalog. */
  seesTable(id: string): boolean {
    const table = this.catalog.objects.byId(id);
    return table ? this.sees(table) : this.isAdmin;
  }

  has(privilege: Privilege, object: CatalogObject): boolean {
    if (this.isAdmin) return true;
    if (this.role === "reader" && privilege !== "SELECT") return false;
    return this.#privilegesOn(object).some((held) => held === privilege || held === "OWNERSHIP");
  }

  require(privilege: Privilege, object: CatalogObject): void {
    if (this.isAdmin) return;
    const subject = `the ${kindOf(object)} ${fullName(object.name)}`;
    if (!this.has(privilege, object)) throw this.#lacks(privilege, subject, object);
    if (privilege === "SELECT" && !this.#isStillBacked(object, new Set())) {
      throw new DeniedError(`Cannot read ${subject}: it is made from a table that its owner may no longer read.`);
    }
  }

  requireCreate(catalog: string, database: string): void {
    if (this.isAdmin) return;
    const held = this.catalog.users.privileges(this.user as string, null, catalog, database);
    if (this.role === "writer" && held.includes("CREATE")) return;
    throw this.#lacks("CREATE", `the database ${fullName([catalog, database])}`);
  }

  /** `action` completes "Only an admin may". */
  requireAdmin(action: string): void {
    if (!this.isAdmin) throw new DeniedError(`Only an admin may ${action}, and '${this.user}' is a ${this.role}.`);
  }

  #privilegesOn({ id, name: [catalog, database] }: CatalogObject): Privilege[] {
    const { objects, users } = this.catalog;
    if (catalog === SAMPLE_CATALOG) return ["SELECT"];
    if (objects.ownerOf(id) === this.user) return ["OWNERSHIP"];
    return users.privileges(this.user as string, id, catalog, database);
  }

  /** A view or a materialized table reads with its owner's rights. So it is no way round a REVOKE from that owner. */
  #isStillBacked({ id, dependencies }: CatalogObject, checked: Set<string>): boolean {
    if (checked.has(id)) return true;
    checked.add(id);
    const { objects } = this.catalog;
    const owner = Access.of(this.catalog, objects.ownerOf(id));
    const sources = dependencies.flatMap((source) => objects.byId(source) ?? []);
    return sources.every((source) => owner.has("SELECT", source) && this.#isStillBacked(source, checked));
  }

  #lacks(privilege: Privilege, subject: string, object?: CatalogObject): DeniedError {
    const reason = this.role === "reader" && privilege !== "SELECT" ? " A reader can only read." : "";
    return new DeniedError(`The user '${this.user}' lacks ${privilegeName(privilege, object)} on ${subject}.${reason}`);
  }
}
