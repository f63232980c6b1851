/** Users and their grants. A token is shown once, in the result of the statement that makes it. */
import { at, didYouMean, messageOf, UserError } from "../../../core/errors.ts";
import type {
  AlterUser,
  CreateUser,
  DropUser,
  Grant,
  Privilege,
  ShowGrants,
  ShowUsers,
} from "../../../core/sql/ast/access.ts";
import type { Identifier } from "../../../core/sql/ast/expression.ts";
import { STRING } from "../../../core/types/sql-type.ts";
import { Access, privilegeName } from "../../access/access.ts";
import { ADMIN_TOKEN_FILE, newAdminName, saveAdminToken, savedAdminToken } from "../../access/admin-token.ts";
import { hashOfToken, newToken } from "../../access/tokens.ts";
import { fullName, kindOf } from "../../catalog/objects/definitions.ts";
import { SAMPLE_CATALOG } from "../../catalog/objects/samples.ts";
import type { Commit } from "../../catalog/sqlite/database.ts";
import type { Grantable, User } from "../../catalog/users.ts";
import { changeRights } from "../../jobs/transitions/job-rights.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { filedAs, qualifyDatabase, requireObject } from "../context/names.ts";
import { listOutcome, OK, type Outcome, rowsOutcome } from "../context/outcome.ts";

const ROW_PRIVILEGES: readonly Privilege[] = ["SELECT", "INSERT", "UPDATE", "DELETE"];
const ALL_PRIVILEGES: Readonly<Record<Grant["object"], readonly Privilege[]>> = {
  database: [...ROW_PRIVILEGES, "CREATE"],
  table: ROW_PRIVILEGES,
  function: ["SELECT"],
};

export async function createUser(context: StatementContext, { user, role, ifNotExists }: CreateUser): Promise<Outcome> {
  if (!context.catalog.users.exist) return createFirstUser(context, { name: user.name, role });
  if (!context.catalog.users.named(user.name)) return issueToken(context, { name: user.name, role });
  if (ifNotExists) return OK;
  throw new UserError(`The user '${user.name}' already exists.`, user.span);
}

export async function alterUser(context: StatementContext, { user: name, change }: AlterUser): Promise<Outcome> {
  const { catalog } = context;
  const user = requireUser(context, name);
  if (change.kind === "resetToken") return issueToken(context, user);
  refuseOwn(context, name, "change its own role");
  await commitRights(context, () => catalog.users.put({ ...user, role: change.role }));
  return OK;
}

export async function dropUser(context: StatementContext, { user, ifExists }: DropUser): Promise<Outcome> {
  const { catalog } = context;
  if (ifExists && !catalog.users.named(user.name)) return OK;
  requireUser(context, user);
  refuseOwn(context, user, "drop itself");
  const owned = catalog.objects.all().filter(({ id }) => catalog.objects.ownerOf(id) === user.name);
  if (owned.length > 0) {
    throw new UserError(
      `The user '${user.name}' owns ${owned.map(({ name }) => fullName(name)).join(", ")}. Drop them, or GRANT or ` +
        "REVOKE their OWNERSHIP. To shut the user out at once, use ALTER USER … RESET TOKEN.",
      user.span,
    );
  }
  await commitRights(context, () => catalog.users.remove(user.name));
  return OK;
}

export async function changeGrants(context: StatementContext, statement: Grant): Promise<Outcome> {
  const { catalog, warn } = context;
  const { kind, object, name } = statement;
  const all = ALL_PRIVILEGES[object];
  const privileges = statement.privileges === "ALL" ? all : statement.privileges;
  const misplaced = privileges.find((one) => !all.includes(one) && (one !== "OWNERSHIP" || object === "database"));
  if (misplaced) throw new UserError(`A ${object} has no privilege ${misplaced}.`, name.span);
  if (privileges.includes("OWNERSHIP") && statement.users.length > 1) {
    throw new UserError(`A ${object} has one owner.`, statement.users[1].span);
  }
  const target = grantable(context, statement);
  const users = statement.users.map((user) => requireUser(context, user));
  await commitRights(context, () => {
    for (const user of users) {
      for (const privilege of privileges) catalog.users[kind]({ ...target, user: user.name, privilege });
    }
  });

  const table = target.objectId ? catalog.objects.byId(target.objectId) : undefined;
  for (const user of users) {
    if (kind === "grant" && user.role === "reader" && privileges.some((privilege) => privilege !== "SELECT")) {
      warn(`The user '${user.name}' is a reader, and can only read until it is made a writer.`);
    }
    const access = Access.of(catalog, user.name);
    const kept = kind === "revoke" && table ? privileges.filter((privilege) => access.has(privilege, table)) : [];
    if (kept.length > 0) {
      warn(`The user '${user.name}' still has ${kept.join(", ")}: as an admin, as the owner, or on the database.`);
    }
  }
  return OK;
}

export function showUsers({ access, catalog }: StatementContext, { current }: ShowUsers): Outcome {
  const users = current || !access.isAdmin ? [{ name: access.user, role: access.role }] : catalog.users.all();
  return rowsOutcome(
    { "user name": STRING, role: STRING },
    users.map(({ name, role }) => [name, role]),
  );
}

/** Anyone but an admin sees their own, and those on what they own. */
export function showGrants(context: StatementContext, statement: ShowGrants): Outcome {
  const { access, catalog } = context;
  const wanted = statement.user && requireUser(context, statement.user).name;
  const rows = catalog.users.grants().flatMap((grant) => {
    const object = grant.objectId ? catalog.objects.byId(grant.objectId) : undefined;
    const isShown = access.isAdmin || grant.user === access.user || (object && access.has("OWNERSHIP", object));
    if (!isShown || (wanted !== null && grant.user !== wanted)) return [];
    const name = fullName(object?.name ?? ([grant.catalog, grant.database] as string[]));
    return [[grant.user, object ? kindOf(object) : "database", name, privilegeName(grant.privilege, object)]];
  });
  return rowsOutcome({ "user name": STRING, kind: STRING, object: STRING, privilege: STRING }, rows.sort());
}

async function commitRights(context: StatementContext, change: (commit: Commit) => void): Promise<void> {
  const stopped = await commitDefinition(context, (commit) => changeRights(commit, context, () => change(commit)));
  // They may name tables that an owner cannot see.
  if (context.access.isAdmin) for (const sentence of new Set(stopped)) context.warn(sentence);
}

async function createFirstUser(context: StatementContext, user: User): Promise<Outcome> {
  const { access, catalog, machine, warn } = context;
  const admin: User = {
    name: newAdminName(catalog.users, user.role === "admin" ? undefined : user.name),
    role: "admin",
  };
  const adminToken = newToken();
  const token = admin.name === user.name ? adminToken : newToken();
  // The file comes first, so that no crash leaves a server that nobody can sign in to.
  const path = saveAdminToken(machine, adminToken);
  await commitRights(context, (commit) => {
    catalog.users.put(admin, hashOfToken(adminToken));
    catalog.users.put(user, hashOfToken(token));
    commit.afterwards(() => access.continueAs(admin.name, hashOfToken(adminToken)));
  });
  warn(`From now on every caller needs a token, on loopback too. That of the admin '${admin.name}' is in ${path}.`);
  return listOutcome("token", [token]);
}

async function issueToken(context: StatementContext, user: User): Promise<Outcome> {
  const { access, catalog, machine } = context;
  const saved = savedAdminToken(machine);
  const replacesSaved = saved !== undefined && catalog.users.withToken(hashOfToken(saved))?.name === user.name;
  const token = newToken();
  await commitRights(context, (commit) => {
    catalog.users.put(user, hashOfToken(token));
    if (user.name === access.user) commit.afterwards(() => access.continueAs(user.name, hashOfToken(token)));
  });
  try {
    if (replacesSaved) saveAdminToken(machine, token);
  } catch (error) {
    // The old token has ended, so the new one must be shown all the same.
    context.warn(`${ADMIN_TOKEN_FILE} lacks the new token: ${messageOf(error)}`);
  }
  return listOutcome("token", [token]);
}

function requireUser({ catalog, access }: StatementContext, { name, span }: Identifier): User {
  const user = catalog.users.named(name);
  if (user) return user;
  const others = access.isAdmin ? catalog.users.all().map((other) => other.name) : [];
  throw new UserError(`The user '${name}' does not exist.${didYouMean(name, others)}`, span);
}

/** So a server never loses its last admin. */
function refuseOwn({ access }: StatementContext, { name, span }: Identifier, action: string): void {
  if (name === access.user) throw new UserError(`A user cannot ${action}. Ask another admin.`, span);
}

function grantable(context: StatementContext, { object, name }: Grant): Grantable {
  const table = object !== "database" ? requireObject(context, filedAs(object, name), object) : undefined;
  const [catalog, database] = table?.name ?? qualifyDatabase(context, name);
  at(name.span, () => context.resolver.requireDatabase(catalog, database));
  if (catalog === SAMPLE_CATALOG) throw new UserError("The samples take no grants: everyone may read them.", name.span);
  if (!table) return { catalog, database };
  if (!context.resolver.isTemporary(table)) return { objectId: table.id };
  throw new UserError(`'${table.name[2]}' is temporary, so only this session can see it.`, name.span);
}
