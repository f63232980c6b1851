/** Names and text as they stand in a statement. Whatever they hold, and however the server is set, they stay text. */
import { UserError } from "../../../core/errors.ts";

export function postgresName(...parts: readonly string[]): string {
  return parts.map((part) => `"${withoutNul(part).replaceAll('"', '""')}"`).join(".");
}

export function postgresText(text: string): string {
  return `E'${withoutNul(text).replace(/['\\]/g, "$&$&")}'`;
}

export function mysqlName(...parts: readonly string[]): string {
  return parts.map((part) => `\`${withoutNul(part).replaceAll("`", "``")}\``).join(".");
}

export function mysqlText(text: string): string {
  return `'${text.replace(/['\\]/g, "$&$&").replaceAll("\0", "\\0")}'`;
}

function withoutNul(text: string): string {
  if (text.includes("\0")) throw new UserError(`${JSON.stringify(text)} holds a NUL, which the database cannot take.`);
  return text;
}
