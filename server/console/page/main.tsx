import { render } from "preact";
import { App } from "./app.tsx";
import { ignoreRepeatedPresses } from "./parts/presses.ts";

ignoreRepeatedPresses();
render(<App />, document.body);
