export { allMatches, firstMatches, positionsOfPieces, replaceMatches } from "./functions";
