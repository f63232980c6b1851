/**
 * Lets a worker bind a query against a catalog that only the main thread has, and perhaps only during a rehearsal.
 *
 * The worker binds with the answers that it was sent, and stops at the first name that they lack. The main thread then
 * sends it more. So the statement's own resolver checks the grants and learns the sources, wherever the query is bound.
 */
import { UserError } from "../../../core/errors.ts";
import type { UserSignature } from "../../../core/functions/calls/user.ts";
import type { CatalogQuery, CatalogTable, CatalogView } from "../../../core/plan/catalog-view.ts";

/** A call of the statement's catalog, or of that of the view which the answer numbered `view` gave. */
export type Question = { readonly view?: number } & (
  | { readonly name: Parameters<CatalogView["resolve"]>[0]; readonly options?: Readonly<Record<string, string>> }
  | { readonly userFunction: readonly string[] }
);

export interface Answer {
  readonly question: Question;
  readonly object?: CatalogTable | CatalogQuery;
  /** Set if the object is a view with a catalog of its own, which cannot cross threads. */
  readonly hasCatalog?: boolean;
  readonly signature?: UserSignature;
  readonly refusal?: string;
}

export interface Round<T> {
  /** The questions that had no answer. A function among them was taken to be no user's. */
  readonly unanswered: readonly Question[];
  /** The numbers of the answers that were used, each as often as it was. */
  readonly used: readonly number[];
  readonly result?: T;
}

class Unanswered extends Error {}

/** The worker's side. If `bind` lacks a name, those that are `likely` to follow are asked for with it. */
export function bindWithAnswers<T>(
  answers: readonly Answer[],
  bind: (catalog: CatalogView) => T,
  likely: () => readonly Question[],
): Round<T> {
  const numbers = new Map(answers.map(({ question }, number) => [JSON.stringify(question), number]));
  const unanswered = new Map<string, Question>();
  const used: number[] = [];
  const numberOf = (question: Question): number | undefined => {
    const key = JSON.stringify(question);
    if (!numbers.has(key)) unanswered.set(key, question);
    return numbers.get(key);
  };
  const catalogOf = (view?: number): CatalogView => ({
    userFunction(userFunction) {
      const number = numberOf({ view, userFunction });
      if (number === undefined || !answers[number].signature) return undefined;
      used.push(number);
      return answers[number].signature;
    },
    resolve(name, options) {
      const number = numberOf({ view, name, options });
      if (number === undefined) throw new Unanswered();
      const { object, hasCatalog, refusal } = answers[number];
      if (!object) throw new UserError(refusal as string);
      used.push(number);
      return hasCatalog ? { ...(object as CatalogQuery), catalog: catalogOf(number) } : object;
    },
  });
  try {
    const result = bind(catalogOf());
    return { result, used, unanswered: [...unanswered.values()] };
  } catch (error) {
    if (unanswered.size === 0) throw error;
    likely().forEach(numberOf);
    return { used, unanswered: [...unanswered.values()] };
  }
}

/** The main thread's side. `replay` asks the catalog once more just what the binding that succeeded has asked of it. */
export function answerUntilBound<T>(
  catalog: CatalogView,
  bind: (answers: readonly Answer[]) => Round<T>,
): { readonly result: T; replay(): void } {
  const answers: Answer[] = [];
  const viewCatalogs = new Map<number, CatalogView>();
  const refusals: UserError[] = [];
  const answerTo = (question: Question): Answer => {
    const asked = question.view === undefined ? catalog : (viewCatalogs.get(question.view) as CatalogView);
    if ("userFunction" in question) return { question, signature: asked.userFunction?.(question.userFunction) };
    try {
      const object = asked.resolve(question.name, question.options);
      if (object.kind === "table" || !object.catalog) return { question, object };
      viewCatalogs.set(answers.length, object.catalog);
      return { question, object: { ...object, catalog: undefined }, hasCatalog: true };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      refusals.push(error);
      return { question, refusal: error.message };
    }
  };
  try {
    for (;;) {
      const { result, used, unanswered } = bind([...answers]);
      const known = answers.length;
      for (const question of unanswered) answers.push(answerTo(question));
      if (result === undefined || answers.slice(known).some(({ signature }) => signature)) continue;
      return { result, replay: () => used.forEach((number) => void answerTo(answers[number].question)) };
    }
  } catch (error) {
    // The class of the refusal decides the status of the answer.
    const cause = error instanceof UserError && refusals.find(({ message }) => error.message.endsWith(message));
    throw cause ? new UserError(error.message, error.span, { cause }) : error;
  }
}
