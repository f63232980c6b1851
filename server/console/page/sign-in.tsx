import { useEffect, useRef, useState } from "preact/hooks";
import { type ApiError, token } from "./data/api.ts";
import { Notice } from "./parts/messages.tsx";

interface SignInProps {
  /** The server's latest. */
  readonly refusal: ApiError;
  readonly onToken: (token: string) => void;
}

export function SignIn({ refusal, onToken }: SignInProps) {
  const [answered, setAnswered] = useState<ApiError | undefined>(undefined);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);
  const submit = (event: Event): void => {
    event.preventDefault();
    setAnswered(refusal);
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
        {token.get() !== null && refusal !== answered && (
          <Notice tone="error">The server did not accept that token.</Notice>
        )}
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
