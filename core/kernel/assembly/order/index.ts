export { contendingRows } from "./contenders";
export { afterUnmarked, firstOfEachGroup } from "./earliest";
export { orderKeys } from "./keys";
export { assignSeats, beginContest, enteredSlots, replaceLeaders, seatLeaders, withdrawnRows } from "./leaders";
export { rankRows } from "./ranking";
export { advanceOrder, areInOrder, runValues } from "./running";
export { findRunStarts, leadingKeys, sortKeys } from "./sort";
