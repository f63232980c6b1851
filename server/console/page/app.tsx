import { useEffect, useState } from "preact/hooks";
import { token } from "./data/api.ts";
import { draft } from "./editor/draft.ts";
import { useTheme } from "./parts/theme.ts";
import { SignIn, type SignInReason } from "./sign-in.tsx";
import { Workspace } from "./workspace.tsx";

/** All that a user has seen lives in the workspace, and so goes with it when they sign out or are refused. */
export function App() {
  const [theme, setTheme] = useTheme();
  const [signIn, setSignIn] = useState<SignInReason | undefined>(undefined);
  useEffect(() => {
    if (signIn) document.title = "Sign in · mtbin";
  }, [signIn]);
  const enter = (text: string | null): void => {
    token.set(text);
    setSignIn(undefined);
  };
  const leave = (reason: SignInReason): void => {
    token.set(null);
    setSignIn(reason);
  };
  const signOut = (): void => {
    draft.set(null);
    location.hash = "#/";
    leave({ wasRefused: false, newTokens: [] });
  };
  if (signIn) return <SignIn {...signIn} onToken={enter} />;
  return (
    <Workspace
      theme={theme}
      onTheme={setTheme}
      onSignOut={signOut}
      onRefusal={(newTokens) => leave({ wasRefused: token.get() !== null, newTokens })}
    />
  );
}
