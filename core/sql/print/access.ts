import { quoteName } from "../../types/sql-type.ts";
import type { AccessStatement } from "../ast/access.ts";
import { dotted, words } from "./text.ts";

export function printAccess(statement: AccessStatement): string {
  const user = "user" in statement && statement.user && quoteName(statement.user.name);
  switch (statement.kind) {
    case "createUser":
      return words("CREATE USER", statement.ifNotExists && "IF NOT EXISTS", user, "ROLE", statement.role);
    case "alterUser": {
      const { change } = statement;
      return words("ALTER USER", user, change.kind === "setRole" ? `ROLE ${change.role}` : "RESET TOKEN");
    }
    case "dropUser":
      return words("DROP USER", statement.ifExists && "IF EXISTS", user);
    case "grant":
    case "revoke": {
      const { kind, privileges, object, name, users } = statement;
      return words(
        kind.toUpperCase(),
        privileges === "ALL" ? privileges : privileges.join(", "),
        `ON ${object.toUpperCase()} ${dotted(name.parts)}`,
        kind === "grant" ? "TO" : "FROM",
        users.map((one) => quoteName(one.name)).join(", "),
      );
    }
    case "showUsers":
      return statement.current ? "SHOW CURRENT USER" : "SHOW USERS";
    case "showGrants":
      return words("SHOW GRANTS", user && `FOR ${user}`);
  }
}
