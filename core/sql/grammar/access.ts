/** Users, GRANT and REVOKE. */
import { type AlterUser, PRIVILEGES, type Privilege, ROLES, type Role } from "../ast/access.ts";
import type { Identifier } from "../ast/expression.ts";
import type { Cursor } from "../cursor.ts";
import { objectName, type Unplaced } from "./objects.ts";

export function createUser(cursor: Cursor): Unplaced {
  const ifNotExists = cursor.accept("IF", "NOT", "EXISTS");
  const user = userName(cursor);
  return { kind: "createUser", user, ifNotExists, role: cursor.accept("ROLE") ? role(cursor) : "reader" };
}

export function alterUser(cursor: Cursor): Unplaced {
  const user = userName(cursor);
  const change = cursor.choose<AlterUser["change"]>({
    ROLE: () => ({ kind: "setRole", role: role(cursor) }),
    RESET: () => {
      cursor.expect("TOKEN");
      return { kind: "resetToken" };
    },
  });
  return { kind: "alterUser", user, change };
}

export function dropUser(cursor: Cursor): Unplaced {
  return { kind: "dropUser", ifExists: cursor.accept("IF", "EXISTS"), user: userName(cursor) };
}

export function grant(cursor: Cursor, kind: "grant" | "revoke"): Unplaced {
  const isExecute = cursor.accept("EXECUTE");
  const given = isExecute ? (["SELECT"] as const) : privileges(cursor);
  cursor.expect("ON");
  const preposition = kind === "grant" ? "TO" : "FROM";
  // A word with no name after it is itself the name of a table.
  const modifier = (...words: string[]): boolean =>
    ![preposition, "."].includes(cursor.peek(words.length).key) && cursor.accept(...words);
  const object = modifier("DATABASE") ? "database" : modifier("FUNCTION") ? "function" : "table";
  if (isExecute && object !== "function")
    cursor.reject("EXECUTE is granted ON FUNCTION. SELECT on a database covers its functions.");
  if (object === "table") [["TABLE"], ["VIEW"], ["MATERIALIZED", "TABLE"]].some((words) => modifier(...words));
  const name = objectName(cursor, object);
  cursor.expect(preposition);
  return { kind, privileges: given, object, name, users: cursor.list(userName) };
}

export function showGrants(cursor: Cursor): Unplaced {
  return { kind: "showGrants", user: cursor.accept("FOR") ? userName(cursor) : null };
}

function privileges(cursor: Cursor): Privilege[] | "ALL" {
  if (cursor.accept("ALL", "PRIVILEGES") || cursor.accept("ALL")) return "ALL";
  return cursor.list(() => cursor.expectOneOf(PRIVILEGES));
}

function userName(cursor: Cursor): Identifier {
  return cursor.identifier("a user's name");
}

function role(cursor: Cursor): Role {
  return cursor.expectOneOf(ROLES.map((one) => one.toUpperCase())).toLowerCase() as Role;
}
