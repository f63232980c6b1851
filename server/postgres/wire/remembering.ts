/** For work that a prepared statement would otherwise repeat at each execution, mostly with an equal argument. */
export function rememberingLast<Argument, T>(make: (argument: Argument) => T): (argument: Argument) => T {
  let last: { readonly argument: Argument; readonly made: T } | undefined;
  return (argument) => {
    if (!last || !Bun.deepEquals(last.argument, argument)) last = { argument, made: make(argument) };
    return last.made;
  };
}
