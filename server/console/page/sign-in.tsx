import { useEffect, useRef } from "preact/hooks";
import { isRefusal, messageOf } from "./data/api.ts";
import { useCatalog } from "./data/catalog.ts";
import { Notice } from "./parts/messages.tsx";

export interface SignInReason {
  /** Whether the server refused a token that it was given. */
  readonly wasRefused: boolean;
  /** The script that ended the last token made these. */
  readonly newTokens: readonly string[];
}

interface SignInProps extends SignInReason {
  /** With null, the server has turned out to need none. */
  readonly onToken: (token: string | null) => void;
}

export function SignIn({ wasRefused, newTokens, onToken }: SignInProps) {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);
  const { value: catalog, error } = useCatalog();
  useEffect(() => catalog && onToken(null), [catalog]);
  const submit = (event: Event): void => {
    event.preventDefault();
    onToken(input.current?.value.trim() ?? "");
  };
  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <img src="console/icon.svg" alt="" width="40" height="40" />
        <h1>This server needs a token</h1>
        <p class="muted">
          Whoever runs it can give you one. If you have just created its first user, an admin's is in the data
          directory's <code>admin.token</code>. The token is kept in this tab, until you close it or sign out.
        </p>
        <input
          ref={input}
          type="password"
          aria-label="Token"
          placeholder="Token"
          autocomplete="current-password"
          pattern="\s*[!-~]+\s*"
          title="A token has only ASCII letters, digits and punctuation."
          required
        />
        {newTokens.length > 0 ? (
          <Notice tone="info" title="Copy what your script made now. A token is shown only once.">
            <code>{newTokens.join("\n")}</code>
          </Notice>
        ) : (
          wasRefused && <Notice tone="error">The server did not accept that token.</Notice>
        )}
        {error !== undefined && !isRefusal(error) && <Notice tone="warning">{messageOf(error)}</Notice>}
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
