/** The web console. Its files hold no data: the page reads and changes everything through the HTTP API. */
import type { Hono } from "hono";
import { etag } from "hono/etag";
import { HTTPException } from "hono/http-exception";
import { NONCE, secureHeaders } from "hono/secure-headers";
import { anyone } from "../http/guards.ts";

const lockedDown = secureHeaders({
  contentSecurityPolicy: {
    defaultSrc: ["'none'"],
    scriptSrc: ["'self'"],
    // The editor makes a style sheet of its own.
    styleSrc: ["'self'", NONCE],
    imgSrc: ["'self'"],
    connectSrc: ["'self'"],
    baseUri: ["'none'"],
    formAction: ["'none'"],
    frameAncestors: ["'none'"],
    // No string can become markup, whatever code tries.
    requireTrustedTypesFor: ["'script'"],
    trustedTypes: ["'none'"],
  },
  // That would bind every other service of this host to HTTPS.
  strictTransportSecurity: false,
  xFrameOptions: "DENY",
  // With no referrer, a browser's POST says `Origin: null`.
  referrerPolicy: "same-origin",
});

export function serveConsole(app: Hono): void {
  app.get("/", anyone, lockedDown, (context) =>
    context.html(page(context.get("secureHeadersNonce") ?? ""), 200, { "Cache-Control": "no-store" }),
  );
  app.get("/console/:file", anyone, lockedDown, etag(), async (context) => {
    const asset = (await import("./assets.ts")).ASSETS.get(context.req.param("file"));
    if (!asset) throw new HTTPException(404, { message: `The console has no file ${context.req.path}.` });
    return context.body(asset.text, 200, { "Content-Type": asset.type, "Cache-Control": "no-cache" });
  });
}

/** Its addresses are relative, so a proxy may serve it under any path. */
function page(nonce: string): string {
  return `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>mtbin</title>
    <link rel="icon" href="console/icon.svg">
    <link rel="stylesheet" href="console/main.css" nonce="${nonce}">
    <script type="module" src="console/main.js"></script>
  </head>
  <body><noscript>The console needs JavaScript.</noscript></body>
</html>
`;
}
