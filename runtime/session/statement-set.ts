/** A statement set that comes in pieces: BEGIN STATEMENT SET, each INSERT, and END. */
import { UserError } from "../../core/errors.ts";
import { limit, pastLimit } from "../../core/limits.ts";
import { boundOfSet, type Outline } from "../execution/planning/outline.ts";

export class StatementSetPieces {
  /** The INSERTs since BEGIN STATEMENT SET. */
  #gathered: string | undefined;

  /** Gives the script to run in the place of this text, or undefined if there is nothing to run yet. */
  async take(
    text: string,
    hasParams: boolean,
    outlineOf: (text: string) => Promise<Outline>,
  ): Promise<string | undefined> {
    const [gathered, bound] = [this.#gathered, boundOfSet(text)];
    if (bound === "endSet") {
      if (gathered === undefined)
        throw new UserError("There is no statement set to END. BEGIN STATEMENT SET starts one.");
      this.#gathered = undefined;
      return gathered === "" ? undefined : `BEGIN STATEMENT SET;\n${gathered}END`;
    }
    if (gathered === undefined) {
      if (bound !== "beginSet") return text;
      this.#gathered = "";
      return undefined;
    }
    if (hasParams) throw new UserError("A piece of a statement set takes no parameters. Send the whole set at once.");
    const outline = await outlineOf(text);
    // Its first statement does not parse, so running it gives that error and nothing else.
    if (outline.kind === "faulty" || outline.kind === "unfinished") return text;
    if (outline.kind !== "insert") {
      throw new UserError("A statement set takes only INSERT statements, one at a time, and then END.");
    }
    if (gathered.length + text.length > limit("statement-size")) {
      throw pastLimit("statement-size", "The statement set is too long");
    }
    this.#gathered = `${this.#gathered ?? ""}${outline.text};\n`;
    return undefined;
  }
}
