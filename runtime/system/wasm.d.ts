/** Imported `with { type: "file" }`, a `.wasm` is a path, and the build embeds it in the binary. */
declare module "*.wasm" {
  const path: string;
  export default path;
}
