/**
 * A double click, or a key that is held down, is one order. The first press has often been carried out by the time
 * of the second, which would run an INSERT again, or find Resume in the place of Suspend.
 */
export function ignoreRepeatedPresses(): void {
  const ignore = (event: Event): void => {
    event.preventDefault();
    event.stopPropagation();
  };
  // A column's heading only changes the order, and a quick second click means the other one.
  const isOnButton = ({ target }: Event): boolean => (target as Element).closest("button:not(th *)") !== null;
  const onClick = (event: MouseEvent): void => {
    if (event.detail > 1 && isOnButton(event)) ignore(event);
  };
  const onKey = (event: KeyboardEvent): void => {
    if (event.repeat && event.key === "Enter" && (event.ctrlKey || event.metaKey || isOnButton(event))) ignore(event);
  };
  addEventListener("click", onClick, { capture: true });
  addEventListener("keydown", onKey, { capture: true });
}
